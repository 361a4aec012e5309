"""Numbers and names as they are shown to a reader."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxde._text import counted, printable

MISSING = "–"
LONGEST_NAME = 100


def number_text(value: float, digits: int = 6) -> str:
    # Adding zero turns the −0 of a negated objective into 0.
    return MISSING if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def percent(share: float) -> str:
    """A share to the nearest percent, without rounding "nearly all" to all or "a few" to none."""
    if math.isnan(share):
        return MISSING
    if 0 < share <= 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def rank_text(rank: float, decimals: int) -> str:
    return MISSING if math.isnan(rank) else f"{rank:.{decimals}f}"


def friedman_text(p: float) -> str:
    """Friedman's p, of which 0.0001 is the least that shuffling can find."""
    return "p ≤ 0.0001" if p <= 1e-4 else f"p = {number_text(p, 2)}"


def count_range(counts: np.ndarray, noun: str) -> str:
    """The range of the counts above zero, such as "30 runs" or "10 to 50 runs"."""
    most = int(counts.max())
    least = int(counts.min(initial=most, where=counts > 0))
    return f"{least:,} to " * (least < most) + counted(most, noun)


def objective_text(value: float, sign: float) -> str:
    return "infeasible" if sign * value == math.inf else number_text(value)


def name_list(names: Iterable[object], most: int = 5) -> str:
    """Names as in a sentence, such as "a, b and c", or with too many "a, b and 7 more"."""
    words = [printable(name, LONGEST_NAME) for name in names]
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def budget_text(budgets: np.ndarray) -> str:
    """The range of the `budgets`, such as "10,000 evaluations". It is empty if any is unknown."""
    return "" if np.isnan(budgets).any() else count_range(budgets.astype(int), "evaluation")


def gap_text(gap: float, absolute: bool) -> str:
    """A relative gap in percent, or an absolute one as it is."""
    if not math.isfinite(gap):
        return MISSING
    if absolute:
        return number_text(gap, 3)
    return f"{100 * gap:,.0f}%" if 9.995 <= gap < 1e4 else f"{number_text(100 * gap, 3)}%"


def problem_facts(optimum: float, sign: float, objectives: int) -> str:
    sense = "minimised" if sign > 0 else "maximised"
    if objectives > 1:
        sense = f"hypervolume of {objectives} objectives, {sense}"
    return f"{sense}, optimum {'unknown' if math.isnan(optimum) else number_text(optimum, 10)}"


def search_text(attrs: Mapping[Any, Any]) -> str:
    """What a study's runs searched, if it names an encoding."""
    if "encoding" not in attrs:
        return ""
    refined = "them" if "rule" in attrs else "every release"
    polish = f" Polish then refined {refined}." * bool(attrs.get("polish"))
    return f"Encoding: DE searched {printable(attrs['encoding'])}.{polish}"
