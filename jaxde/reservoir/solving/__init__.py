"""The ways to solve a case: a search for a schedule or a rule, and the exact programme."""
