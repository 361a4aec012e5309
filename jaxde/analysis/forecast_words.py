"""What the commands and the pictures both say of an advice or a replay."""

import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxde._text import counted
from jaxde.reservoir.advising.events import METHODS

if TYPE_CHECKING:
    from jaxde.reservoir.advising.advice import Advice

RESEARCH_MODEL = "jaxde is a research model. Do not operate a dam on its word alone."


def time_text(time: Any) -> str:
    """A date and time to the minute, with any zone, or else the number of a step."""
    if not isinstance(time, pd.Timestamp):
        return f"step {time}"
    return f"{time:%Y-%m-%d %H:%M}{f':{time:%S}' * bool(time.second)} {time:%Z}".strip()


def amount_text(value: float, scale: float | None = None) -> str:
    """A flow or a volume to the fifth digit of `scale`, which hides a solver's rounding."""
    scale = abs(value if scale is None else scale)
    decimals = max(0, 4 - math.floor(math.log10(scale))) if 0 < scale < math.inf else 0
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def count_breaking(advice: "Advice") -> int:
    """How many members break at least one limit."""
    return sum(not member.feasible for member in advice.members.values())


def describe_risks(advice: "Advice") -> list[str]:
    """A line on all the members, and then one on each limit that any of them breaks."""
    members, breaking = len(advice.members), count_breaking(advice)
    if members == 1:
        head = f"The forecast's one member breaks {'a' if breaking else 'no'} limit"
    elif breaking:
        share = "All" if breaking == members else f"{breaking:,} of"
        head = f"{share} {members:,} members break{'s' * (breaking == 1)} a limit"
    else:
        head = f"None of the {members:,} members breaks a limit"
    lines = [f"{head} under this plan{':' if breaking else '.'}"]
    for risk in advice.risks.to_dict("records"):
        excess = f"{amount_text(risk['excess'])} {risk['unit']}".rstrip()
        lines.append(
            f"{risk['node']} {risk['limit']}: {counted(risk['members'], 'member')}, by up to "
            f"{excess}, first at {time_text(risk['time'])}"
        )
    return lines


def list_methods() -> dict[str, str]:
    """The words for each method of a replay, as a heading."""
    return {method: words[:1].upper() + words[1:] for method, words in METHODS.items()}
