"""Which problems of a study share one program on a CPU, although their functions differ.

A member is scored by the very kernel that scores it alone, so its runs keep every bit.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache

import jax
import numpy as np

from jaxde.internals.precision import use_precision
from jaxde.native.stand_ins import can_run_natively
from jaxde.problem.joined import form_of, plan_join
from jaxde.problem.problem import Problem, numbers_of, variable_count
from jaxde.problem.scoring import evaluate
from jaxde.solver.fingerprint import trace_afresh
from jaxde.solver.signatures import Packed, Signature

# The time to compile a program grows faster than its members, and two compile side by side.
_MOST_MEMBERS = 12
# Every tile carries arrays in the place of the other members', so those must be small.
_MOST_NUMBERS = 2**13


def join_problems(
    groups: Sequence[dict[int, Packed]], population: int, dtype: np.dtype
) -> list[dict[int, Packed]]:
    """Groups of problems with a signature each, now with one for those that can share a program.

    `population` is the largest of any algorithm that will run on them.
    """
    examples = [next(iter(group.values())) for group in groups]
    joined = list(groups)
    for members in _choose_members([one.signature for one in examples], population, dtype):
        problems = [_unpack(examples[at]) for at in members]
        join = plan_join(problems)
        numbers, layout = jax.tree.flatten(join(0, problems[0]))
        fingerprints = tuple(examples[at].signature.fingerprint for at in members)
        shared = Signature(layout, tuple((one.shape, one.dtype) for one in numbers), fingerprints)
        for number, at in enumerate(members):
            joined[at] = {
                place: Packed(shared, jax.tree.leaves(join(number, _unpack(one))))
                for place, one in groups[at].items()
            }
    return joined


def _unpack(packed: Packed) -> Problem:
    return packed.signature.fill(packed.numbers)


def _choose_members(
    signatures: Sequence[Signature], population: int, dtype: np.dtype
) -> Iterator[list[int]]:
    """The positions of the signatures that go into each program."""
    forms: dict[Hashable, list[int]] = defaultdict(list)
    for at, signature in enumerate(signatures):
        forms[form_of(signature.outline)].append(at)
    for form, alike in forms.items():
        if form is not None and len(alike) > 1:
            fitting = [at for at in alike if _can_join(signatures[at], population, dtype)]
            count = -(-len(fitting) // _MOST_MEMBERS) if len(fitting) > 1 else 0
            yield from (fitting[at::count] for at in range(count))


@lru_cache(maxsize=256)
def _can_join(signature: Signature, population: int, dtype: np.dtype) -> bool:
    """Whether it is light, and would leave the others in their one kernel."""
    outline = signature.outline
    if sum(array.size for array in numbers_of(outline)) > _MOST_NUMBERS:
        return False
    points = jax.ShapeDtypeStruct((population, variable_count(outline)), dtype)
    with use_precision(dtype):
        return can_run_natively(trace_afresh(evaluate, outline, points, np.int32(population)))
