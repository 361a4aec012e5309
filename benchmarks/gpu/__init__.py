"""What XLA's GPU compiler makes of jaxde's programs, counted without a GPU."""
