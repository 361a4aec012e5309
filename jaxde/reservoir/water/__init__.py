"""The one water model: flows, storages, limits and objectives, as JAX functions."""
