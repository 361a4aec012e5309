"""Operating rules: what one is, the built-in ones, and their file."""
