"""Case files and the data files that they name. Nothing here imports JAX."""

from jaxde.reservoir.reading.bundled import bundled_cases, bundled_text
from jaxde.reservoir.reading.load import load_case
from jaxde.reservoir.reading.mapping import as_mapping
from jaxde.reservoir.reading.releases import on_case_steps, read_releases

__all__ = [
    "as_mapping",
    "bundled_cases",
    "bundled_text",
    "load_case",
    "on_case_steps",
    "read_releases",
]
