"""What each function of CEC 2017 and CEC 2022 is made of, and each competition's rules.

Where a competition's code and its technical report differ, this follows the code.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from jax import Array

from jaxde.functions.cec_basics import (
    ackley,
    bent_cigar,
    different_powers,
    discus,
    elliptic,
    griewank,
    griewank_rosenbrock,
    happy_cat,
    hgbat,
    katsuura,
    levy,
    levy_at_one,
    lunacek,
    rastrigin,
    rosenbrock,
    schaffer_f6,
    schaffer_f7,
    schwefel,
    weierstrass,
    zakharov,
)

Basic = Callable[[Array], Array]
# Basic functions, each with its share of the shuffled variables.
Hybrid = Mapping[Basic, float]


class CecComponent(NamedTuple):
    """One optimum of a function. The others in a composition lie higher by their `bias`."""

    function: Basic | Hybrid
    width: float = 1
    factor: float = 1
    bias: float = 0
    rotated: bool = True

    @property
    def shares(self) -> Hybrid:
        return self.function if isinstance(self.function, Mapping) else {self.function: 1}


class Competition(NamedTuple):
    """`budgets` has each dimension that was run. The code has a few more, with `lacking` ones."""

    functions: Mapping[int, tuple[CecComponent, ...]]
    withdrawn: tuple[int, ...]
    budgets: Mapping[int, int]
    lacking: Mapping[int, tuple[int, ...]]
    checkpoints: Callable[[int], tuple[float, ...]]


def _alone(function: Basic | Hybrid, rotated: bool = True) -> tuple[CecComponent, ...]:
    return (CecComponent(function, rotated=rotated),)


def _compose(*rows: tuple) -> tuple[CecComponent, ...]:
    """A row has a function, its width σ and its factor λ. The biases rise in hundreds."""
    return tuple(CecComponent(*row)._replace(bias=100 * at) for at, row in enumerate(rows))


def _with_biases(components: tuple[CecComponent, ...], *biases: float) -> tuple[CecComponent, ...]:
    return tuple(one._replace(bias=bias) for one, bias in zip(components, biases, strict=True))


_HYBRIDS: dict[int, Hybrid] = {
    11: {zakharov: 0.2, rosenbrock: 0.4, rastrigin: 0.4},
    12: {elliptic: 0.3, schwefel: 0.3, bent_cigar: 0.4},
    13: {bent_cigar: 0.3, rosenbrock: 0.3, lunacek: 0.4},
    14: {elliptic: 0.2, ackley: 0.2, schaffer_f7: 0.2, rastrigin: 0.4},
    15: {bent_cigar: 0.2, hgbat: 0.2, rastrigin: 0.3, rosenbrock: 0.3},
    16: {schaffer_f6: 0.2, hgbat: 0.2, rosenbrock: 0.3, schwefel: 0.3},
    17: {katsuura: 0.1, ackley: 0.2, griewank_rosenbrock: 0.2, schwefel: 0.2, rastrigin: 0.3},
    18: {elliptic: 0.2, ackley: 0.2, rastrigin: 0.2, hgbat: 0.2, discus: 0.2},
    19: {
        bent_cigar: 0.2,
        rastrigin: 0.2,
        griewank_rosenbrock: 0.2,
        weierstrass: 0.2,
        schaffer_f6: 0.2,
    },
    20: {hgbat: 0.1, katsuura: 0.1, ackley: 0.2, rastrigin: 0.2, schwefel: 0.2, schaffer_f7: 0.2},
}

_OF_2017 = {
    1: _alone(bent_cigar),
    2: _alone(different_powers),
    3: _alone(zakharov),
    4: _alone(rosenbrock),
    5: _alone(rastrigin),
    6: _alone(schaffer_f7, rotated=False),
    7: _alone(lunacek),
    # The code rounds a copy of the point that it never reads, so this has no steps.
    8: _alone(rastrigin),
    9: _alone(levy_at_one),
    10: _alone(schwefel),
    **{number: _alone(hybrid) for number, hybrid in _HYBRIDS.items()},
    21: _compose((rosenbrock, 10), (elliptic, 20, 1e-6), (rastrigin, 30)),
    22: _compose((rastrigin, 10), (griewank, 20, 10), (schwefel, 30)),
    23: _compose((rosenbrock, 10), (ackley, 20, 10), (schwefel, 30), (rastrigin, 40)),
    24: _compose((ackley, 10, 10), (elliptic, 20, 1e-6), (griewank, 30, 10), (rastrigin, 40)),
    25: _compose(
        (rastrigin, 10, 10), (happy_cat, 20), (ackley, 30, 10), (discus, 40, 1e-6), (rosenbrock, 50)
    ),
    26: _compose(
        (schaffer_f6, 10, 5e-4),
        (schwefel, 20),
        (griewank, 20, 10),
        (rosenbrock, 30),
        (rastrigin, 40, 10),
    ),
    27: _compose(
        (hgbat, 10, 10),
        (rastrigin, 20, 10),
        (schwefel, 30, 2.5),
        (bent_cigar, 40, 1e-26),
        (elliptic, 50, 1e-6),
        (schaffer_f6, 60, 5e-4),
    ),
    28: _compose(
        (ackley, 10, 10),
        (griewank, 20, 10),
        (discus, 30, 1e-6),
        (rosenbrock, 40),
        (happy_cat, 50),
        (schaffer_f6, 60, 5e-4),
    ),
    29: _compose((_HYBRIDS[15], 10), (_HYBRIDS[16], 30), (_HYBRIDS[17], 50)),
    30: _compose((_HYBRIDS[15], 10), (_HYBRIDS[18], 30), (_HYBRIDS[19], 50)),
}

_OF_2022 = {
    1: _alone(zakharov),
    2: _alone(rosenbrock),
    3: _OF_2017[6],
    4: _OF_2017[8],
    5: _alone(levy),
    6: _alone({bent_cigar: 0.4, hgbat: 0.4, rastrigin: 0.2}),
    7: _alone(
        {hgbat: 0.1, katsuura: 0.2, ackley: 0.2, rastrigin: 0.2, schwefel: 0.1, schaffer_f7: 0.2}
    ),
    8: _alone(
        {katsuura: 0.3, happy_cat: 0.2, griewank_rosenbrock: 0.2, schwefel: 0.1, ackley: 0.2}
    ),
    9: (
        CecComponent(rosenbrock, 10),
        CecComponent(elliptic, 20, 1e-6, 200),
        CecComponent(bent_cigar, 30, 1e-26, 300),
        CecComponent(discus, 40, 1e-6, 100),
        CecComponent(elliptic, 50, 1e-6, 400, rotated=False),
    ),
    10: (
        CecComponent(schwefel, 20, rotated=False),
        CecComponent(rastrigin, 10, 1, 200),
        CecComponent(hgbat, 10, 1, 100),
    ),
    11: (
        CecComponent(schaffer_f6, 20, 5e-4),
        CecComponent(schwefel, 20, 1, 200),
        CecComponent(griewank, 30, 10, 300),
        CecComponent(rosenbrock, 30, 1, 400),
        CecComponent(rastrigin, 20, 10, 200),
    ),
    12: _with_biases(_OF_2017[27], 0, 300, 500, 100, 400, 200),
}

COMPETITIONS = {
    2017: Competition(
        _OF_2017,
        withdrawn=(2,),
        budgets={variables: 10_000 * variables for variables in (10, 30, 50, 100)},
        lacking={2: (*range(11, 23), 29, 30), 20: (*range(11, 20), 29, 30)},
        checkpoints=lambda _: (0.01, 0.02, 0.03, 0.05, *(k / 10 for k in range(1, 11))),
    ),
    2022: Competition(
        _OF_2022,
        withdrawn=(),
        budgets={10: 200_000, 20: 1_000_000},
        lacking={2: (6, 7, 8)},
        checkpoints=lambda variables: tuple(variables ** (k / 5 - 3) for k in range(16)),
    ),
}
