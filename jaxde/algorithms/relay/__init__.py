"""The relay: several searches that take turns with one budget, and the plan of their turns."""
