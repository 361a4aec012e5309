"""Each adaptive algorithm's generations, replayed from its published rules."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import jaxde
from jaxde.operators.sampling import integer
from tests.algorithms.driving import BUDGET, ask_of, drive
from tests.algorithms.variants import POPULATION, run_of, variant

pytestmark = pytest.mark.unoptimised
LEVEL = 1e-3
PBEST = ("jade", "shade", "lshade", "jso")


def lehmer(values, weights):
    return weights @ values**2 / (weights @ values)


def rows(points):
    return {tuple(point) for point in points}


def tried(run):
    """F, CR and the share of the budget spent, for every trial."""
    return np.transpose(
        [
            (asked.memory.tried_f[member], asked.memory.tried_cr[member], before.nfev / BUDGET)
            for before, asked, *_ in run[1:]
            for member in range(before.size)
        ]
    )


def learnt(family, old_f, old_cr, f, cr, gain):
    if family == "jade":
        return 0.9 * old_f + 0.1 * (f @ f) / f.sum(), 0.9 * old_cr + 0.1 * cr.mean()
    if family == "shade":
        return lehmer(f, gain), np.average(cr, weights=gain)
    new = lehmer(f, gain), lehmer(cr, gain) if cr.any() else -1
    return new if family == "lshade" else ((new[0] + old_f) / 2, (new[1] + old_cr) / 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "slots", "f", "cr"),
    [
        ("jade", 1, 0.5, 0.5),
        ("shade", 100, 0.5, 0.5),
        ("lshade", 6, 0.5, 0.5),
        ("jso", 5, 0.3, 0.8),
    ],
)
def test_the_memory_follows_the_successes(family, slots, f, cr):
    memory, slot = np.tile([f, cr], (slots, 1)), 0
    for before, asked, _, values, after in run_of(family)[1:]:
        won = np.flatnonzero((values < before.fun)[: before.size])
        if len(won):
            tried = asked.memory.tried_f[won], asked.memory.tried_cr[won]
            memory[slot] = learnt(family, *memory[slot], *tried, (before.fun - values)[won])
            slot = (slot + 1) % slots
        np.testing.assert_allclose(np.column_stack(after.memory.rates[:2]), memory)


@pytest.mark.parametrize(
    ("family", "rate"), [("jade", 1), ("shade", 1), ("lshade", 2.6), ("jso", 1)]
)
def test_the_archive_holds_replaced_parents_up_to_its_limit(family, rate):
    replaced, count = set(), 0
    for before, _, _, values, after in run_of(family)[1:]:
        won = np.flatnonzero((values < before.fun)[: before.size])
        replaced |= rows(before.x[won])
        count = min(count + len(won), round(rate * after.size))
        assert after.memory.archive.size == count
        assert rows(after.memory.archive.x[:count]) <= replaced


@pytest.mark.parametrize("family", PBEST)
def test_a_trial_is_current_to_pbest_with_an_elite_of_the_published_size(family):
    run, ranks, from_archive = run_of(family), [], []
    before, asked, trials, _, _ = run[len(run) // 4]
    size, spent, memory = int(before.size), before.nfev / BUDGET, asked.memory
    share = {"jade": 0.05, "shade": 0.2, "lshade": 0.11, "jso": 0.25 * (1 - spent / 2)}[family]
    weight = np.select([family != "jso", spent < 0.2, spent < 0.4], [1, 0.7, 0.8], 1.2)
    x, order = before.x[:size], np.argsort(before.fun)[:size]
    pool = np.vstack([x, memory.archive.x[: memory.archive.size]])
    for i, (trial, f) in enumerate(zip(trials[:size], memory.tried_f, strict=False)):
        halfway = np.isclose(2 * trial - x[i], [before.lower, before.upper]).any(axis=0)
        genes = np.flatnonzero((trial != x[i]) & ~halfway)
        if len(genes) < 3 or weight * f == 1:
            continue
        steps = (trial - x[i] - weight * f * (x[order] - x[i]))[:, None, genes] / f
        seconds = x[None, :, genes] - steps
        # Indices [rank of pbest, r1, r2] that give this trial; pbest and r1 can trade places.
        fits = np.argwhere(np.abs(seconds[..., :1] - pool[:, genes[0]]) < 1e-11)
        fits = [fit for fit in fits if np.allclose(seconds[fit[0], fit[1]], pool[fit[2], genes])]
        allowed = [(rank, r2) for rank, r1, r2 in fits if len({i, r1, r2}) == 3]
        ranks.append(min(allowed)[0])
        from_archive.append(min(allowed)[1] >= size)
    assert len(ranks) > 20
    assert round(share * size) / 2 <= max(ranks) + 1 <= round(share * size)
    assert 0 < np.mean(from_archive) < 1


@pytest.mark.parametrize("family", ["jade", "shade", "lshade"])
def test_f_is_cauchy_and_cr_is_normal_about_the_first_means(family):
    f, cr, _ = tried(drive(variant(family), lambda x: 0 * x[:, 0]))
    below = stats.cauchy(0.5, 0.1).cdf
    assert f.max() == 1
    assert stats.kstest((below(f[f < 1]) - below(0)) / (below(1) - below(0)), "uniform")[1] > LEVEL
    assert stats.kstest(cr, stats.norm(0.5, 0.1).cdf).pvalue > LEVEL


def test_jso_restrains_f_and_cr_early_on():
    f, cr, spent = tried(run_of("jso"))
    assert (f[spent < 0.6].max(), f[spent >= 0.6].max()) == (0.7, 1)
    assert cr[spent < 0.25].min() == 0.7
    assert cr[(spent >= 0.25) & (spent < 0.5)].min() == 0.6
    assert cr[spent >= 0.5].min() < 0.6


def test_jso_never_takes_a_member_as_its_own_pbest_in_the_first_half():
    # At half of the budget the elite is 3/4 of p, which is 4 of the 103 members.
    state, algorithm = run_of("jso")[0].before, variant("jso", p=0.05)
    uniforms = np.repeat((np.arange(12, dtype=np.float32)[:, None] + 0.5) / 12, POPULATION, 1)
    members = SimpleNamespace(index=np.arange(POPULATION), integer=partial(integer, uniforms))
    for nfev, own in [(3003, False), (3004, True)]:
        at = state._replace(nfev=np.int32(nfev))
        chosen = np.asarray(algorithm._draw_pbest(at, members, None))
        for member in range(6):
            assert set(chosen[:, member]) == {e for e in range(4) if own or e != member}


def test_a_negative_mean_of_cr_gives_cr_0():
    state = run_of("jso")[1].before._replace(nfev=np.int32(BUDGET - 1))
    rates = state.memory.rates._replace(cr=np.full(5, -0.01))
    state = state._replace(memory=state.memory._replace(rates=rates))
    cr = np.asarray(ask_of(variant("jso"), state)[1].memory.tried_cr)
    # The last slot is fixed at 0.9.
    assert ((cr == 0) | (cr > 0.5)).all()
    assert 0.6 < np.mean(cr == 0) < 1


def test_jde_keeps_the_rates_of_trials_that_survive_and_redraws_a_tenth():
    run, fresh = run_of("jde"), {"f": [], "cr": []}
    assert (set(run[0].after.memory.f), set(run[0].after.memory.cr)) == ({0.5}, {0.9})
    for before, asked, _, values, after in run[1:]:
        for name, drawn in fresh.items():
            old, tried = getattr(before.memory, name), getattr(asked.memory, f"tried_{name}")
            expected = np.where(values <= before.fun, tried, old)
            np.testing.assert_array_equal(getattr(after.memory, name), expected)
            drawn.extend(tried[tried != old])
    for drawn, low in zip(fresh.values(), (0.1, 0), strict=True):
        assert stats.binomtest(len(drawn), POPULATION * (len(run) - 1), 0.1).pvalue > LEVEL
        assert stats.kstest(drawn, stats.uniform(low, 1 - low).cdf).pvalue > LEVEL


@pytest.mark.slow
def test_lsrtde_keeps_the_newest_successes_and_the_best():
    run, place, memory, slot = run_of("lsrtde"), 0, np.ones(5), 0
    assert run[0].after.memory.success_rate == 0.5
    for before, asked, trials, values, after in run[1:]:
        size, targets = before.size, asked.memory.target[: before.size]
        newest = before.memory.newest.scores.fun[:size].copy()
        gain = newest[targets] - values[:size]
        won = np.flatnonzero(gain >= 0)
        for trial in won:
            newest[place], place = values[trial], (place + 1) % size
        place %= after.size
        stay = np.sort(np.argsort(newest, kind="stable")[: after.size])
        np.testing.assert_array_equal(after.memory.newest.scores.fun[: after.size], newest[stay])
        best = np.sort([*before.fun[:size], *values[won]])[: after.size]
        np.testing.assert_array_equal(after.fun[: after.size], best)
        assert after.memory.success_rate == pytest.approx(len(won) / size)
        if gain.max() > 0:
            realised = asked.memory.tried_cr[won]
            memory[slot], slot = (memory[slot] + lehmer(realised, gain[won])) / 2, (slot + 1) % 5
        np.testing.assert_allclose(after.memory.cr, memory)
        changed = (trials[:size] != before.memory.newest.x[targets]).mean(axis=1)
        assert (changed <= asked.memory.tried_cr[:size] + 1e-12).all()


@pytest.mark.parametrize(
    ("family", "population"),
    [("de", 300), ("dea", 25), ("jde", 100), ("lshade", 540), ("jso", 466), ("lsrtde", 600)],
)
def test_default_populations_in_30_variables_are_the_published_ones(family, population):
    assert getattr(jaxde, family)().population_sizes(30)[0] == population
