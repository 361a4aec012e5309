"""What outlives a process: checkpoints, compiled programs, and how a run is known again."""
