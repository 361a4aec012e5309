"""The front of a reservoir case, beside its exact front."""

from matplotlib.figure import Figure

from jaxde.analysis.plots.front import plot_points
from jaxde.reservoir.found_front import Front
from jaxde.reservoir.simulation import schedule_of
from jaxde.reservoir.solving.exact import optimum_of
from jaxde.reservoir.water.objectives import TERMS, score_by


def plot_case_front(front: Front) -> Figure:
    names = [
        f"{name} ({'more' if name in front.maximize else 'less'} is better)"
        for name in front.values
    ]
    optimum = _weighted_optimum(front)
    marked = {} if optimum is None else {"Optimum under the case's weights": optimum}
    exact = front.exact
    if exact is not None and len(exact) == 1:
        marked, exact = {"Exact front, which is one point": exact.iloc[0]}, None
    of_rules = front.in_sample
    notes = [
        "The rules' values are in-sample." * of_rules,
        "The exact front has perfect foresight." * (of_rules and front.exact is not None),
        front.case.note,
    ]
    return plot_points(front.values, names, exact, marked, not front.feasible, notes)


def _weighted_optimum(front: Front) -> list[float] | None:
    """The optimum under the case's own weights, on a front of the paper's two terms."""
    if front.exact is None or set(front.values) != set(TERMS):
        return None
    releases = optimum_of(score_by(front.case, "weighted")).releases
    return [schedule_of(score_by(front.case, name), releases).objective for name in front.values]
