"""CMA-ES: its core as pure functions, when a start has ended, and the algorithm that restarts."""
