"""Keeps ordinary JAX inside the one native function that a CPU's generation loop compiles to."""
