"""The summary for a terminal."""

import numpy as np
from rich import box
from rich.console import Group, RenderableType
from rich.constrain import Constrain
from rich.table import Table
from rich.text import Text

from jaxde._text import printable
from jaxde.analysis.comparison import Comparison
from jaxde.analysis.shown import FEASIBLE_ONLY, shown_problems
from jaxde.analysis.wording import search_text

_WIDTH = 100


def terminal_summary(comparison: Comparison) -> RenderableType:
    """A table for each problem, best algorithm first, then the finding. Print it with rich."""
    grid = comparison._grid
    headings = {"best": "best", "worst": "worst", "mean": "mean", "std": "std"}
    if not np.isnan(grid.optimum).all():
        headings["gap"] = "median gap"
    if not grid.feasible.all():
        headings["feasible"] = "feasible"

    # Text, unlike str, is never read as markup or emoji codes.
    parts: list[RenderableType] = []
    for problem in shown_problems(comparison):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        table.add_column("algorithm", overflow="fold")
        for heading in headings.values():
            table.add_column(heading, justify="right", no_wrap=True)
        for algorithm, cells in problem.rows.items():
            name = printable(grid.algorithms[algorithm])
            table.add_row(Text(name), *(Text(cells[column]) for column in headings))
        title = Text.assemble((printable(problem.name), "bold"), f" ({problem.facts})")
        parts += [title, table, Text()]
    if (grid.feasible.any(axis=-1) & ~grid.feasible.all(axis=-1)).any():
        parts.append(Text(FEASIBLE_ONLY))
    if searched := search_text(grid.attrs):
        parts.append(Text(searched))
    if comparison.note:
        parts.append(Text(f"Note: {printable(comparison.note)}"))
    parts.append(Text(comparison.finding, style="bold"))
    return Constrain(Group(*parts), _WIDTH)
