"""The public parts, as plain functions of one state."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

import jaxde
from jaxde import parts
from jaxde.xla.device import trace_for
from tests.algorithms.driving import strictly

pytestmark = pytest.mark.unoptimised
LEVEL = 1e-3
ROWS, SIZE, ARCHIVED, GENES, GENERATIONS = 70, 40, 9, 6, 150
# The members are in no order, and the rest of the rows are unused.
FUN = np.append(np.random.default_rng(0).permutation(SIZE), [np.inf] * (ROWS - SIZE))


class Shrinking(jaxde.Algorithm):
    def population_sizes(self, variables):
        return ROWS, 4


@pytest.fixture(scope="module")
def state(float64):
    first = jax.jit(lambda: Shrinking().init([(0, 1)] * GENES, max_evals=10**6, seed=5))()
    scores = {"fun": jnp.asarray(FUN), "violation": jnp.where(np.isinf(FUN), np.inf, 0)}
    # The first gene is the number of the row.
    x = first.x.at[:, 0].set(np.arange(ROWS))
    return first._replace(x=x, size=jnp.int32(SIZE), generation=jnp.int32(1), **scores)


def draw_all(state):
    archive, order = parts.Archive.start(state, 1), state.best_first(state.scores)
    archive = parts.Archive(archive.x - 1, jnp.int32(ARCHIVED), 1)

    def draw(members):
        r1, r2 = parts.distinct(members, 2, archive)
        return {
            "index": members.index,
            "own": members.of(state.fun),
            "r1": r1,
            "r2": r2,
            "picked": archive.pick(state, r2)[:, 0],
            "pbest": parts.pbest(members, order, 0.1),
            "ranked": parts.by_rank(members, order, 2),
            "normal": members.normal(3, 2),
            "cauchy": members.positive_cauchy(0.2, 0.1),
            "integer": members.integer(7),
            "bin": parts.binomial(members, 0.4),
            "bin again": parts.binomial(members, 0.4),
            "exp": parts.exponential(members, 0.6),
            "none": jnp.stack([one(members, 0) for one in (parts.binomial, parts.exponential)], 1),
            "uniform": jnp.column_stack([members.uniform(), members.uniform(2)]),
        }

    first = [parts.map_members(state, parts.Members.uniform, name) for name in ("", "selection")]
    d = state.donors(0.5, p=0.1)
    return parts.map_members(state, draw) | {"first": jnp.column_stack(first), "d": d.pbest[:, 0]}


@pytest.fixture(scope="module")
def drawn(state):
    """Each array has a row for each member in each generation."""
    with trace_for(cpu=True), strictly():
        draw = jax.jit(draw_all)
        each = [draw(state._replace(generation=np.int32(at))) for at in range(GENERATIONS)]
    return jax.tree.map(
        lambda *all: np.concatenate([one[:SIZE] for one in all]), *jax.device_get(each)
    )


def is_as_likely_as(values, chances):
    counts = np.bincount(values.astype(int), minlength=len(chances))
    return stats.chisquare(counts, len(values) * chances / np.sum(chances)).pvalue > LEVEL


def test_each_draw_has_its_distribution(drawn):
    cauchy = stats.cauchy(0.2, 0.1)
    assert stats.kstest(drawn["uniform"].ravel(), "uniform").pvalue > LEVEL
    assert stats.kstest(drawn["normal"], stats.norm(3, 2).cdf).pvalue > LEVEL
    assert stats.kstest(cauchy.sf(drawn["cauchy"]) / cauchy.sf(0), "uniform").pvalue > LEVEL
    assert is_as_likely_as(drawn["integer"], np.ones(7))


def test_no_two_draws_are_related(drawn):
    names = "uniform", "normal", "cauchy", "integer", "d"
    columns = np.column_stack([drawn["first"], *(drawn[name] for name in names)])
    columns = np.column_stack([columns, drawn["bin"][:, 0], drawn["bin again"][:, 0]])
    for first, second in itertools.combinations(columns.T, 2):
        assert stats.spearmanr(first, second).pvalue > LEVEL / 10
    assert len(np.unique(drawn["uniform"][:, 1:])) == 2 * SIZE * GENERATIONS


def test_donors_are_distinct_and_uniform_and_the_last_may_be_archived(drawn):
    own, r1, r2 = drawn["index"], drawn["r1"], drawn["r2"]
    assert (own.reshape(-1, SIZE) == np.arange(SIZE)).all() and (drawn["own"] == FUN[own]).all()
    assert ((own != r1) & (own != r2) & (r1 != r2)).all()
    assert is_as_likely_as(r1, np.ones(SIZE))
    # A member is the target or r1 in 2 cases of SIZE.
    assert is_as_likely_as(r2, np.append(np.full(SIZE, 1 - 2 / SIZE), np.ones(ARCHIVED)))
    np.testing.assert_array_equal(drawn["picked"], np.where(r2 < SIZE, r2, -1))


def test_pbest_is_any_of_the_elite_and_a_rank_has_its_chance(drawn):
    assert is_as_likely_as(FUN[drawn["pbest"]], np.ones(4))
    assert is_as_likely_as(FUN[drawn["d"].astype(int)], np.ones(4))
    assert is_as_likely_as(FUN[drawn["ranked"]], np.exp(-2 * np.arange(SIZE) / SIZE))


def test_the_crossovers_take_as_many_genes_as_they_should(drawn):
    further, block = np.arange(GENES), drawn["exp"]
    assert (drawn["none"].sum(axis=2) == 1).all()
    assert is_as_likely_as(drawn["bin"].sum(axis=1) - 1, stats.binom(GENES - 1, 0.4).pmf(further))
    assert is_as_likely_as(block.sum(axis=1) - 1, 0.6**further * np.append([0.4] * (GENES - 1), 1))
    assert ((block & ~np.roll(block, 1, axis=1)).sum(axis=1) <= 1).all()


@pytest.mark.slow
def test_a_gpu_takes_all_the_members_at_once_and_draws_the_same(state, drawn):
    with trace_for(cpu=False):
        at_once = jax.jit(draw_all)(state._replace(generation=np.int32(0)))
    for name, values in at_once.items():
        np.testing.assert_allclose(values[:SIZE], drawn[name][:SIZE], rtol=1e-5)


def test_a_cpu_skips_the_dropped_rows(state):
    seen = []

    def note(members):
        jax.debug.callback(lambda rows: seen.extend(rows.tolist()), members.index)
        return members.index

    with trace_for(cpu=True):
        jax.block_until_ready(jax.jit(lambda: parts.map_members(state, note))())
    jax.effects_barrier()
    assert set(range(SIZE)) <= set(seen) and len(seen) < SIZE + 16


@pytest.mark.parametrize("afterwards", [lambda trials: trials, lambda trials: trials + 9])
def test_every_row_that_is_asked_for_is_in_the_box_although_some_are_skipped(state, afterwards):
    class Far(Shrinking):
        boundary = "midpoint"

        def propose(self, state):
            return afterwards(parts.map_members(state, lambda members: members.x + 9))

    # With all but one row in use, the last two blocks overlap.
    x, ask = np.full(state.x.shape, 0.5), jax.jit(Far().ask)
    for size in (SIZE, ROWS - 1):
        trials = np.asarray(ask(state._replace(x=x, size=np.int32(size)))[0])
        assert (trials[:size] == 0.75).all() and ((trials >= 0) & (trials <= 1)).all()


def test_the_archive_takes_replaced_members_and_evicts_any_of_them(state):
    @jax.jit
    def add(archive, generation, replaced):
        return archive.add(state._replace(generation=generation), replaced)

    rows, empty = np.arange(ROWS), parts.Archive.start(state, 0.25)
    # It has room for 10, and the first trials replace nobody.
    assert add(empty, 0, rows < 3).size == 0
    full = add(empty, 1, (rows < 10) | (rows >= SIZE))
    assert full.x[: full.size, 0].tolist() == list(range(10))
    after = [add(full, at, rows == 20) for at in range(1, 200)]
    assert {int(one.size) for one in after} == {10}
    assert is_as_likely_as(np.array([np.argmax(one.x[:, 0]) for one in after]), np.ones(10))


def test_a_gain_is_in_violation_first_and_in_value_otherwise(state):
    old = {"fun": jnp.array([5, 5, 5, np.inf]), "violation": jnp.array([0, 2, 0, np.inf])}
    new = jaxde.Score(jnp.array([3.0, 9, 1, 1]), jnp.array([0, 0.5, 1, 0]))
    assert jax.jit(parts.gain)(state._replace(**old), new).tolist() == [2, 1.5, 0, 0]


def test_selection_has_a_key_of_its_own_and_the_released_key_stays(state):
    keys = jax.jit(lambda: [jax.random.key_data(one) for one in (state.key, state.selection_key)])()
    for position, key in enumerate(keys):
        counter = np.uint32([1 | 5 << 28, position])
        np.testing.assert_array_equal(key, threefry_2x32(state.seed, counter))


def test_best_first_sorts_any_scores_where_the_size_changes(state):
    sort, random = jax.jit(state.best_first), np.random.default_rng(1)
    for usable, in_order in itertools.product((0, 1, 17, 50), (False, True)):
        scores = np.full((2, 50), np.inf)
        scores[:, :usable] = random.integers(0, 4, (2, usable))
        scores[:, 5] = np.inf
        scores = scores[:, np.lexsort(scores)] if in_order else scores
        np.testing.assert_array_equal(sort(jaxde.Score(*scores)), np.lexsort(scores))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda s, m: s.x, "must return arrays with the 16 rows of members.x"),
        (lambda s, m: None, "must return arrays"),
        (lambda s, m: m.of(s.lower), "with the 70 rows of state.x"),
        (lambda s, m: parts.binomial(m, s.fun), r"cr must be a number.*members\.of"),
        (lambda s, m: parts.distinct(m, 4), "at least 5"),
        (lambda s, m: parts.pbest(m, None, 11), "p must be between 0 and 1"),
        (lambda s, m: parts.pbest(m, 0.1, 0.1), "order must be"),
        (lambda s, m: parts.by_rank(m, None, -1), "pressure must be at least 0"),
        (lambda s, m: m.uniform((16, 2)), "columns must be a whole number"),
        (lambda s, m: m.normal(s.fun), r"mean must be a number.*members\.of"),
        (lambda s, m: parts.Archive.start(s, s.fun[0]), "Annotate it `float | int`"),
        (lambda s, m: parts.Archive.start(s, 1).add(s, s.fun), "replaced must be true or false"),
    ],
)
def test_a_part_names_what_is_wrong(state, function, message):
    with pytest.raises((TypeError, ValueError), match=message), trace_for(cpu=True):
        jax.eval_shape(lambda s: parts.map_members(s, lambda m: function(s, m)), state)
