"""Which problems of a study share one program on a CPU, although their functions differ.

A member is scored by the very kernel that scores it alone, so its runs keep every bit.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import lru_cache, partial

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


def join_problems(problems: Sequence[Packed], population: int, dtype: np.dtype) -> list[Packed]:
    """`problems`, with one signature for those that can share a program.

    `population` is the largest of any algorithm that will run on them.
    """
    examples = {one.signature: one for one in problems}
    repackers: dict[Signature, Callable[[Packed], Packed]] = {}
    for group in _find_groups(examples, population, dtype):
        join = plan_join([_unpack(examples[signature]) for signature in group])
        numbers, layout = jax.tree.flatten(join(0, _unpack(examples[group[0]])))
        shapes = tuple((one.shape, one.dtype) for one in numbers)
        shared = Signature(layout, shapes, tuple(one.fingerprint for one in group))
        for number, signature in enumerate(group):
            repackers[signature] = partial(_repack, shared, partial(join, number))
    return [repackers.get(one.signature, lambda same: same)(one) for one in problems]


def _unpack(packed: Packed) -> Problem:
    return packed.signature.fill(packed.numbers)


def _repack(signature: Signature, join: Callable[[Problem], Problem], packed: Packed) -> Packed:
    return Packed(signature, jax.tree.leaves(join(_unpack(packed))))


def _find_groups(
    signatures: Iterable[Signature], population: int, dtype: np.dtype
) -> Iterator[list[Signature]]:
    forms: dict[Hashable, list[Signature]] = defaultdict(list)
    for signature in signatures:
        forms[form_of(signature.outline)].append(signature)
    for form, alike in forms.items():
        if form is not None and len(alike) > 1:
            fitting = [one for one in alike if _can_join(one, population, dtype)]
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
