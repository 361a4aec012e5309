"""Choosing an algorithm's settings, by racing them in studies."""
