"""Arguments in, text and files out. Whatever imports JAX is imported once a command runs."""

from jaxde.cli.entry import main

__all__ = ["main"]
