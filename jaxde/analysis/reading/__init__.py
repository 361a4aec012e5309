"""Studies and tables of runs, alone or joined, as the checked arrays that all else reads."""
