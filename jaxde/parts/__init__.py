"""What the built-in algorithms are made of, for algorithms of one's own."""

from jaxde.algorithms.learning import Adaptation, Fixed, SuccessHistory, gain
from jaxde.algorithms.members import (
    Members,
    binomial,
    by_rank,
    distinct,
    exponential,
    map_members,
    pbest,
)
from jaxde.algorithms.parents import Archive
from jaxde.operators.adaptation import arithmetic_mean, lehmer_mean

__all__ = [
    "Adaptation",
    "Archive",
    "Fixed",
    "Members",
    "SuccessHistory",
    "arithmetic_mean",
    "binomial",
    "by_rank",
    "distinct",
    "exponential",
    "gain",
    "lehmer_mean",
    "map_members",
    "pbest",
]
