"""One self-contained HTML page. Whatever grows with the study is capped, to stay under 5 MB."""

import base64
import io
import json
import os
from collections.abc import Iterator, Mapping
from importlib import resources
from itertools import islice
from typing import Any, NamedTuple

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from jaxde._checks import one_of
from jaxde._files import replacing
from jaxde._text import counted, printable
from jaxde.analysis import wording
from jaxde.analysis.comparison import Comparison, as_comparison
from jaxde.analysis.plots.front import plot_front
from jaxde.analysis.plots.hydrographs import plot_schedule
from jaxde.analysis.plots.lineup import list_shown
from jaxde.analysis.plots.outcomes import plot_distributions, plot_ranks
from jaxde.analysis.plots.progress import plot_convergence, plot_ecdf
from jaxde.analysis.plots.trace_panels import plot_trace
from jaxde.analysis.quantities import describe_measures
from jaxde.analysis.reading.pooling import Runs
from jaxde.analysis.text.problem_rows import FEASIBLE_ONLY, format_problems
from jaxde.analysis.text.tables import format_html
from jaxde.reservoir.schedule import Schedule

_MAX_BYTES = 4_900_000
_MAX_ROWS = 2_500
_MAX_ALGORITHM_ROWS = 200
_MAX_MATRICES = 12
_MAX_PAPER_ROWS = 120
_MAX_TRACES = 6
_MAX_SCHEDULES = 12
_SCHEDULE_BYTES = 2_000_000
_PICTURE_BYTES = 1_000_000
_MAX_VECTOR_ROWS = 5_000


class _Picture(NamedTuple):
    source: str
    width: int


def write_report(
    runs: Runs | Comparison,
    path: str | os.PathLike[str],
    schedules: Mapping[str, Schedule] | None = None,
    *,
    control: str | None = None,
) -> None:
    """Write the finding, figures and tables of `runs` to `path`, as HTML that needs no network.

    `schedules` maps the names of problems to schedules to be drawn, such as each one's best.
    `control` names the algorithm that the others are tested against, as in `compare`.
    """
    comparison = as_comparison(runs, control)
    grid, evidence = comparison._grid, comparison._evidence
    schedules = {} if schedules is None else schedules
    if not isinstance(schedules, Mapping):
        raise TypeError(
            f"schedules must map problem names to schedules, not be a {type(schedules).__name__}"
        )
    for name in schedules:
        one_of("problem in schedules", name, grid.problems)

    several = len(grid.problems) > 1 and len(grid.algorithms) > 1
    listed = evidence.ranking.best_first[:_MAX_ALGORITHM_ROWS]
    traces = list(grid.traced)[:_MAX_TRACES]
    content = {
        "comparison": comparison,
        "grid": grid,
        "evidence": evidence,
        "budget": wording.budget_text(grid.budgets[grid.counts > 0]),
        "several": several,
        "paper": _cut_paper_table(comparison) if len(grid.algorithms) > 1 else None,
        "ranks": comparison.ranks.head(_MAX_ALGORITHM_ROWS).reset_index().to_dict("records"),
        "across": _across_matrix(comparison) if several else None,
        "ranks_plot": _embed(plot_ranks(comparison)) if several else None,
        "convergence": None if grid.history is None else _embed(plot_convergence(comparison)),
        "distributions": _embed(plot_distributions(comparison)),
        "fronts": None if grid.fronts is None else _embed_small(plot_front(comparison)),
        "traces": _embed_small(plot_trace(comparison, traces)) if traces else None,
        "trace_count": len(traces),
        "ecdf": None if comparison.ecdf.empty else _embed(plot_ecdf(comparison)),
        "schedules": list(_draw_schedules(schedules)),
        "schedule_count": len(schedules),
        "settings": [(grid.algorithms[i], grid.settings[i]) for i in listed if grid.settings[i]],
        "versions": _list_versions(grid.attrs.get("versions")),
        "searched": wording.search_text(grid.attrs),
        "feasible_only": FEASIBLE_ONLY,
    }
    problem_count = max(1, _MAX_ROWS // len(listed))
    problems = list(islice(_tabulate_problems(comparison), problem_count))
    template = _load_template()
    page = template.render(content, problems=problems).encode()
    # Long names in a large study can still be too much.
    while len(page) > _MAX_BYTES and len(problems) > 1:
        problems = problems[: len(problems) // 2]
        page = template.render(content, problems=problems).encode()
    with replacing(path) as draft:
        draft.write_bytes(page)


def _load_template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(
        name=lambda text: printable(text, wording.LONGEST_NAME),
        words=lambda text, limit=2_000: printable(text, limit),
        figure=wording.number_text,
        percent=wording.percent,
        rank=wording.rank_text,
        counted=counted,
        measures=describe_measures,
    )
    source = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    return environment.from_string(source)


def _embed(figure: Figure, vector: bool = True) -> _Picture:
    """Embed a figure in a URL. SVG keeps text as text, which a browser draws in any script."""
    data = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "jaxde"}):
        if vector:
            figure.savefig(data, format="svg", metadata={"Date": None})
        else:
            figure.savefig(data, format="png", dpi=80)
    kind = "svg+xml" if vector else "png"
    source = f"data:image/{kind};base64,{base64.b64encode(data.getvalue()).decode()}"
    return _Picture(source, round(96 * figure.get_figwidth()))


def _embed_small(figure: Figure) -> _Picture:
    picture = _embed(figure)
    return picture if len(picture.source) <= _PICTURE_BYTES else _embed(figure, vector=False)


def _cut_paper_table(comparison: Comparison) -> dict[str, Any]:
    table, problems = comparison.table, len(comparison._grid.problems)
    rows = [*range(min(problems, _MAX_PAPER_ROWS)), *range(problems, len(table))]
    columns = sorted(list_shown(comparison, comparison._evidence.ranking.best_first))
    shown = table.iloc[rows, columns]
    return {
        "html": format_html(shown, wording.LONGEST_NAME),
        "legend": table.attrs["legend"],
        "is_cut": shown.shape != table.shape,
        "problems": min(problems, _MAX_PAPER_ROWS),
        "algorithms": len(columns),
    }


def _draw_schedules(schedules: Mapping[str, Schedule]) -> Iterator[tuple[str, Schedule, _Picture]]:
    room = _SCHEDULE_BYTES
    for name, schedule in islice(schedules.items(), _MAX_SCHEDULES):
        picture = _embed(plot_schedule(schedule), len(schedule.table) <= _MAX_VECTOR_ROWS)
        room -= len(picture.source)
        if room < 0:
            return
        yield name, schedule, picture


def _tabulate_problems(comparison: Comparison) -> Iterator[dict[str, Any]]:
    grid, duels = comparison._grid, comparison._evidence.duels
    timed = {problem: place for place, problem in enumerate(comparison._hits.problems)}
    shape = (len(timed), len(grid.algorithms), len(grid.tolerances))
    hit_rate, ert = (
        comparison.running_time[name].to_numpy().reshape(shape) for name in ("hit_rate", "ert")
    )
    for problem, shown in enumerate(format_problems(comparison)):
        rows = dict(islice(shown.rows.items(), _MAX_ALGORITHM_ROWS))
        tolerance = None
        if problem in timed:
            rates, times = hit_rate[timed[problem]], ert[timed[problem]]
            # The hardest target that some algorithm hits in half its runs tells the most.
            within_reach = np.flatnonzero((rates >= 0.5).any(axis=0))
            if within_reach.size:
                target = within_reach[grid.tolerances[within_reach].argmin()]
                tolerance = wording.gap_text(grid.tolerances[target], grid.absolute[problem])
                for algorithm, cells in rows.items():
                    time = times[algorithm, target]
                    cells["hit"] = wording.percent(rates[algorithm, target])
                    cells["ert"] = f"{time:,.0f}" if np.isfinite(time) else wording.MISSING
        matrix = None
        if problem < _MAX_MATRICES and len(rows) > 1:
            lead, p_holm = duels.lead[problem], duels.p_holm[problem]
            matrix = _build_matrix(comparison, list(rows), lead, p_holm)
        yield {
            "name": shown.name,
            "facts": shown.facts,
            "rows": rows,
            "tolerance": tolerance,
            "matrix": matrix,
            "is_noisy": grid.noisy[problem],
            "all_feasible": not grid.infeasible[problem].any(),
            "all_successful": (grid.success[problem] == grid.feasible[problem]).all(),
        }


def _across_matrix(comparison: Comparison) -> list[tuple[str, list[Any]]]:
    table = comparison.across_problems
    lead, p_holm = table["a12"].to_numpy() - 0.5, table["p_holm"].to_numpy()
    records = table[["wins", "ties", "losses"]].to_numpy()
    best_first = comparison._evidence.ranking.best_first.tolist()
    return _build_matrix(comparison, best_first, lead, p_holm, records)


def _build_matrix(
    comparison: Comparison,
    best_first: list[int],
    lead: np.ndarray,
    p_holm: np.ndarray,
    records: np.ndarray | None = None,
) -> list[tuple[str, list[Any]]]:
    """The best algorithms' names, each with its cells against the others, from values by pair."""
    names, (a, b) = comparison._grid.algorithms, comparison._evidence.pairs
    pairs = np.full((len(names), len(names)), -1)
    pairs[a, b] = pairs[b, a] = np.arange(len(a))

    def cell(row: int, column: int) -> dict[str, Any] | None:
        if (pair := pairs[row, column]) < 0:
            return None
        side = 1 if row == a[pair] else -1
        a12 = 0.5 + side * lead[pair]
        if np.isnan(a12):
            return None
        return {
            "text": f"{a12:.2f}" if records is None else "/".join(map(str, records[pair][::side])),
            "a12": a12,
            "p": p_holm[pair],
            "shade": round(6 * a12),
            "decided": p_holm[pair] <= comparison._alpha,
        }

    shown = list_shown(comparison, best_first)
    return [(names[row], [cell(row, column) for column in shown]) for row in shown]


def _list_versions(text: Any) -> str:
    try:
        return ", ".join(f"{name} {version}" for name, version in json.loads(text).items())
    except (TypeError, ValueError, AttributeError):
        return ""
