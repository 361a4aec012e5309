import math
from fractions import Fraction

from hypothesis import given, settings
from hypothesis import strategies as st

from jaxde.algorithms.budget import plan_linear_budget, walk_generations


def sizes_by_formula(first, last, max_evals):
    spent, size = 0, first
    while spent + size <= max_evals:
        yield size
        spent += size
        size = math.floor(first + Fraction((last - first) * spent, max_evals) + Fraction(1, 2))


@settings(max_examples=60)
@given(st.integers(4, 300), st.integers(0, 20_000), st.booleans())
def test_the_population_falls_linearly_with_the_evaluations(first, extra, shrinks):
    last, max_evals = 4 if shrinks else first, first + extra
    points, spent = plan_linear_budget(first, last, max_evals).shrink_at, 0
    for size in sizes_by_formula(first, last, max_evals):
        assert size == last + (points > spent).sum()
        spent += size
    walked = walk_generations(first, plan_linear_budget(first, last, max_evals))
    sizes = [size for size, alike in walked for _ in range(alike)]
    assert sizes == list(sizes_by_formula(first, last, max_evals))
