import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import differential_evolution

import jaxde
from tests.algorithms.driving import BOUNDS, drive
from tests.algorithms.variants import POPULATION, variant

LEVEL = 1e-3


def flat(points):
    return np.zeros(len(points))


def steps(run):
    return np.concatenate([generation.trials - generation.before.x for generation in run[1:]])


@pytest.mark.parametrize("family", ["de", "dea", "jde"])
def test_cr_0_changes_exactly_one_gene_and_any_gene_as_often(family):
    changed = steps(drive(variant(family, cr=0, f=0.01), flat)) != 0
    assert set(changed.sum(axis=1)) == {1}
    assert stats.chisquare(changed.sum(axis=0)).pvalue > LEVEL


@pytest.mark.parametrize("family", ["edea", "medea"])
def test_with_cr_0_polynomial_mutation_moves_that_same_gene(family):
    changed = steps(drive(variant(family, cr=0, polynomial_rate=1), flat)) != 0
    assert changed.sum(axis=1).max() == 1
    assert changed.any(axis=1).mean() > 0.95


def uses_r5(d):
    return d.r5 + d.f * (d.r1 - d.r2)


@pytest.mark.parametrize(
    "settings",
    [
        {"strategy": "rand/1/bin"},
        {"strategy": "rand/1/exp"},
        {"strategy": "rand/2/exp"},
        {"strategy": "best/2/exp"},
        {"strategy": "rand/1/exp", "f": (0.2, 0.9)},
        {"strategy": "rand/1/exp", "cr": (0.2, 0.9)},
        {"strategy": "rand-to-best/1/exp", "k": (0.2, 0.9)},
        {"strategy": uses_r5, "crossover": "exp"},
    ],
)
def test_de_skips_only_the_draws_that_it_has_no_use_for(settings):
    # `dea` is the same algorithm under another name, and makes every draw.
    alike = {"f": 0.6, "k": 0.4, "cr": 0.7} | settings
    ours, every = (drive(variant(family, **alike)) for family in ("de", "dea"))
    np.testing.assert_allclose(steps(ours[:4]), steps(every[:4]), atol=1e-12)


def test_a_range_is_drawn_anew_for_each_trial():
    # With F = 0, strategy 5 moves a member the share K of its way to the best.
    algorithm = variant("dea", strategy="rand-to-best/1", f=0, k=(0.135, 0.265), cr=1)
    before, _, trials, _, _ = drive(algorithm)[1]
    others = np.arange(POPULATION) != before.fun.argmin()
    k = (trials - before.x)[others] / (before.x[~others] - before.x[others])
    np.testing.assert_allclose(k, np.tile(k[:, :1], len(BOUNDS)))
    assert stats.kstest(k[:, 0], stats.uniform(0.135, 0.13).cdf).pvalue > LEVEL


@pytest.mark.parametrize(("family", "n_mut_cur"), [("edea", None), ("medea", None), ("medea", 5)])
def test_the_share_of_trials_by_the_strategy_follows_the_switch(family, n_mut_cur):
    # With F = 0, best/1 gives the best member, which neither second mutation does.
    settings = {"strategy": "best/1", "f": 0, "cr": 1, "polynomial_rate": 0, "n_mut_max": 20}
    count = itertools.count()
    run = drive(
        variant(family, n_mut_cur=n_mut_cur, **settings),
        lambda points: points[:, 0] + 100 * next(count),
    )
    best = run[0].after.x[run[0].after.fun.argmin()]
    taken = np.array([(generation.trials == best).all(axis=1).sum() for generation in run[1:]])
    current = np.full(len(taken), n_mut_cur) if n_mut_cur else np.arange(1, len(run))
    chance = 0.1 + 0.8 * np.exp(-current / 20)
    scores = (taken - POPULATION * chance) ** 2 / (POPULATION * chance * (1 - chance))
    assert stats.chi2.sf(scores.sum(), len(scores)) > LEVEL


def test_polynomial_mutation_moves_one_gene_in_one_trial_of_d():
    # With these settings a trial is its target, until polynomial mutation.
    settings = {"strategy": "rand-to-best/1", "f": 0, "k": 0, "p_min": 1, "p_max": 1, "eta": 1e4}
    shares = steps(drive(variant("medea", **settings), flat)) / np.ptp(BOUNDS, axis=1)
    moved = shares != 0
    assert moved.sum(axis=1).max() == 1
    assert stats.binomtest(int(moved.sum()), len(moved), 1 / len(BOUNDS)).pvalue > LEVEL
    assert stats.kstest((1 - abs(shares[moved])) ** (1e4 + 1), "uniform").pvalue > LEVEL


SCIPY_NAMES = {
    "rand/1": "rand1",
    "rand/2": "rand2",
    "best/1": "best1",
    "best/2": "best2",
    "rand-to-best/1": "currenttobest1",
    "scipy-rand-to-best/1": "randtobest1",
}
QUICK = [("rand/1", "bin"), ("rand-to-best/1", "bin")]
# The minimum lies near a corner, so that the boundary rule matters.
CORNER, MEMBERS, GENERATIONS = [(-1, 9)] * 5, 20, 20


def ours(strategy, crossover, f=0.6):
    algorithm = jaxde.de(
        strategy, crossover=crossover, population=MEMBERS, f=f, cr=0.7, boundary="redraw"
    )
    problem, budget = jaxde.Problem(jaxde.functions.sphere, CORNER), MEMBERS * (GENERATIONS + 1)
    runs = jaxde.run_study(problem, algorithm, seeds=2000, max_evals=budget, progress=False)
    return runs.fun.values.ravel()


def scipys(strategy, runs):
    settings = {"mutation": 0.6, "recombination": 0.7, "popsize": MEMBERS // len(CORNER)}
    alike = {"updating": "deferred", "polish": False, "tol": 0, "init": "random"}
    return [
        differential_evolution(
            lambda x: np.sum(x**2, axis=0),
            CORNER,
            strategy=strategy,
            maxiter=GENERATIONS,
            vectorized=True,
            seed=seed,
            **settings,
            **alike,
        ).fun
        for seed in range(runs)
    ]


@pytest.mark.parametrize(
    ("strategy", "crossover"),
    [
        pytest.param(*pair, marks=() if pair in QUICK else pytest.mark.slow)
        for pair in itertools.product(SCIPY_NAMES, ["bin", "exp"])
    ],
)
def test_results_are_distributed_like_scipys(strategy, crossover):
    theirs = scipys(SCIPY_NAMES[strategy] + crossover, 120)
    assert stats.ks_2samp(ours(strategy, crossover), theirs).pvalue > LEVEL
    # The test has the power to tell another setting apart.
    assert stats.ks_2samp(ours(strategy, crossover, f=0.9), theirs).pvalue < LEVEL
