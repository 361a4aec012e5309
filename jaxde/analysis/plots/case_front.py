"""The front of a reservoir case, beside its exact front."""

from matplotlib.figure import Figure

from jaxde.analysis.plots.front import plot_points
from jaxde.reservoir.solving.trade_off import Front
from jaxde.reservoir.water.objectives import is_maximised


def plot_case_front(front: Front) -> Figure:
    names = [
        f"{name} ({'more' if is_maximised(front.case, name) else 'less'} is better)"
        for name in front.values
    ]
    optimum = front.weighted_optimum()
    marked = {} if optimum is None else {"Optimum under the case's weights": optimum}
    exact = front.exact
    if exact is not None and len(exact) == 1:
        marked, exact = {"Exact front, which is one point": exact[0]}, None
    of_rules = front.space is not None
    notes = [
        "The rules' values are in-sample." * of_rules,
        "The exact front has perfect foresight." * (of_rules and front.exact is not None),
        front.case.note,
    ]
    return plot_points(front.values, names, exact, marked, not front.feasible, notes)
