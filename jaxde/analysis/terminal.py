"""The summary for a terminal."""

from collections.abc import Iterable

import numpy as np
from rich import box
from rich.console import Group, RenderableType
from rich.constrain import Constrain
from rich.table import Table
from rich.text import Text

from jaxde._text import printable
from jaxde.analysis.comparison import Comparison
from jaxde.analysis.finding import gap_range
from jaxde.analysis.text.problem_rows import FEASIBLE_ONLY, format_problems
from jaxde.analysis.wording import MISSING, percent, rank_text, search_text

_WIDTH = 100


def terminal_summary(comparison: Comparison, tables: bool = False) -> RenderableType:
    """The ranking, then the finding. Print it with rich.

    `tables` puts each problem's own table first. That of a lone problem is its ranking.
    """
    grid = comparison._grid
    several = len(grid.problems) > 1
    parts = _tabulate_problems(comparison) if tables or not several else []
    parts += _tabulate_ranking(comparison) if several else []
    if searched := search_text(grid.attrs):
        parts.append(Text(searched))
    if comparison.note:
        parts.append(Text(f"Note: {printable(comparison.note)}"))
    parts.append(Text(comparison.finding, style="bold"))
    return Constrain(Group(*parts), _WIDTH)


def _tabulate_problems(comparison: Comparison) -> list[RenderableType]:
    grid = comparison._grid
    headings = {} if grid.is_even else {"runs": "runs"}
    headings |= {"best": "best", "worst": "worst", "mean": "mean", "std": "std"}
    if not np.isnan(grid.optimum).all():
        headings["gap"] = "median gap"
    if grid.infeasible.any():
        headings["feasible"] = "feasible"
    parts: list[RenderableType] = []
    for problem, is_noisy in zip(format_problems(comparison), grid.noisy, strict=True):
        names = [grid.algorithms[algorithm] for algorithm in problem.rows]
        rows = problem.rows.values()
        columns = {heading: [row[key] for row in rows] for key, heading in headings.items()}
        if is_noisy:
            columns["std error"] = [row["noise"] for row in rows]
        title = Text.assemble((printable(problem.name), "bold"), f" ({problem.facts})")
        parts += [title, _build_table(names, columns), Text()]
    if (grid.feasible.any(axis=-1) & grid.infeasible.any(axis=-1)).any():
        parts.append(Text(FEASIBLE_ONLY))
    return parts


def _tabulate_ranking(comparison: Comparison) -> list[RenderableType]:
    grid, ranks, order = comparison._grid, comparison.ranks, comparison._evidence.ranking.best_first
    columns = {"mean rank": [rank_text(rank, 1) for rank in ranks["mean_rank"]]}
    if not grid.is_even:
        columns["problems"] = [f"{count:,}" for count in (grid.counts > 0).sum(axis=0)[order]]
        columns["runs"] = [f"{count:,}" for count in grid.counts.sum(axis=0)[order]]
    columns |= {key: [f"{count:,}" for count in ranks[key]] for key in ("wins", "ties", "losses")}
    if any(gaps := [gap_range(grid, comparison.summary, algorithm) for algorithm in order]):
        columns["median gap"] = [gap or MISSING for gap in gaps]
    if grid.infeasible.any():
        shares = grid.feasible.sum(axis=(0, 2)) / grid.counts.sum(axis=0)
        columns["feasible"] = [percent(share) for share in shares[order]]
    title = Text.assemble(("Ranking", "bold"), f" of {comparison._extent}")
    legend = "A win is one other algorithm beaten beyond chance on one problem."
    if (control := comparison._evidence.control) is not None:
        legend += f" Only pairs with {printable(grid.algorithms[control])} count."
    return [title, _build_table(ranks.index, columns), Text(), Text(legend)]


def _build_table(algorithms: Iterable[str], columns: dict[str, list[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    table.add_column("algorithm", overflow="fold")
    for heading in columns:
        table.add_column(heading, justify="right", no_wrap=True)
    # Text, unlike str, is never read as markup or emoji codes.
    for row in zip(map(printable, algorithms), *columns.values(), strict=True):
        table.add_row(*map(Text, row))
    return table
