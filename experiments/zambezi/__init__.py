"""The Zambezi benchmark: its check trace, its published policies, and jaxde's own answers."""
