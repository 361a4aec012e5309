"""The objectives of a front as the user gave them: each one's name, what it is, and its sense."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde._checks import one_of
from jaxde.datafiles.errors import within
from jaxde.reservoir.case import Case, CaseError
from jaxde.reservoir.case.loading import check_kind
from jaxde.reservoir.case.schema import KINDS
from jaxde.reservoir.rules.rule import OWN
from jaxde.reservoir.water.aims import Objective
from jaxde.reservoir.water.objectives import TERMS, is_maximised
from jaxde.reservoir.water.trajectory import Trajectory

Objectives = Sequence[str | Objective] | Mapping[str, str | Objective]


class Criteria(NamedTuple):
    """The columns of a front. In `each`, a function is always a loss, and a name has its sense."""

    names: tuple[str, ...]
    each: tuple[str | Objective, ...]
    maximised: tuple[str, ...]

    @property
    def signs(self) -> np.ndarray:
        """What turns values into losses, and back."""
        return np.array([-1 if name in self.maximised else 1 for name in self.names])

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(one if isinstance(one, str) else OWN for one in self.each)


@dataclass(frozen=True)
class _Negated:
    function: Objective

    def __call__(self, trajectory: Trajectory) -> Any:
        return jax.tree.map(lambda value: -1 * value, self.function(trajectory))


def check_criteria(
    objectives: Objectives, maximize: str | Collection[str], cases: Sequence[Case]
) -> Criteria:
    known = (*KINDS, *TERMS, *(measure.name for measure in cases[0].measures))
    pairs = _name_each(objectives)
    for name, one in pairs:
        if isinstance(one, str):
            one_of("objective", one, known)
            for case in cases:
                with within("objectives", CaseError):
                    check_kind(one, case.nodes, case.measures)
        if name in known and name != one:
            raise ValueError(
                f"objectives: {name!r} already names a measure or a kind of objective. Give yours "
                f'another name, as in {{"my {name}": ...}}'
            )
    if len(given := dict(pairs)) != len(pairs) or len(pairs) < 2:
        advice = '. Name functions in a dict, as in {"spill": "spill", "swing": function}'
        raise ValueError(
            "a front needs two objectives or more, each once, such as spill,target"
            + advice * (len(pairs) > 1 and not all(isinstance(one, str) for _, one in pairs))
        )
    raised = _check_maximize(maximize, given, cases[0])
    each = (_Negated(one) if name in raised and callable(one) else one for name, one in pairs)
    return Criteria(tuple(given), tuple(each), raised)


def _name_each(objectives: Any) -> list[tuple[str, Any]]:
    if isinstance(objectives, str) or not isinstance(objectives, Iterable):
        raise TypeError(
            f'objectives must be a list or a dict, such as ["spill", "target"], not {objectives!r}'
        )
    if isinstance(objectives, Mapping):
        pairs = list(objectives.items())
    else:
        pairs = [(getattr(one, "__name__", type(one).__name__), one) for one in objectives]
        pairs = [(one if isinstance(one, str) else name, one) for name, one in pairs]
    for name, one in pairs:
        if not (isinstance(one, str) or callable(one)):
            raise TypeError(f"an objective is a name or a function of a Trajectory, not {one!r}")
        if not isinstance(name, str):
            raise TypeError(f"the name of an objective must be text, not {name!r}")
    return pairs


def _check_maximize(maximize: Any, given: Mapping[str, Any], case: Case) -> tuple[str, ...]:
    """The names of all that are maximised: those in `maximize`, and those that are by nature."""
    if not isinstance(maximize, Iterable):
        raise TypeError(f"maximize must list the names of functions, not be {maximize!r}")
    asked = [maximize] if isinstance(maximize, str) else list(maximize)
    asked = [
        next((key for key in given if callable(one) and given[key] is one), one) for one in asked
    ]
    rises = {
        name for name, one in given.items() if isinstance(one, str) and is_maximised(case, one)
    }
    for name in asked:
        if isinstance(given[one_of("name in maximize", name, given)], str) and name not in rises:
            raise ValueError(
                f"maximize is for functions, and {name!r} is minimised. For a measure, set "
                "maximize = true in the case"
            )
    return tuple(name for name in given if name in rises or name in asked)
