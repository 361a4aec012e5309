import jax
import numpy as np
import pytest

import jaxde
from jaxde.algorithms.names import FAMILIES, as_algorithm
from jaxde.algorithms.settings import seed_key


@pytest.mark.parametrize(
    ("family", "name", "value", "error"),
    [
        ("de", "strategy", "rand/3", ValueError),
        ("de", "strategy", 5, TypeError),
        ("de", "strategy", lambda d: d.f.sum(), ValueError),
        ("de", "crossover", "uniform", ValueError),
        ("de", "crossover", "", ValueError),
        ("de", "f", -0.1, ValueError),
        ("de", "f", (0.9, 0.4), ValueError),
        ("de", "f", (0.1, 0.2, 0.3), ValueError),
        ("de", "f", "0.5", TypeError),
        ("de", "k", np.nan, ValueError),
        ("de", "cr", 1.5, ValueError),
        ("de", "cr", True, TypeError),
        ("de", "population", 12.5, ValueError),
        ("de", "population", "25", TypeError),
        ("de", "population", [25], TypeError),
        ("de", "boundary", "wrap", ValueError),
        ("de", "initial", "sobol", ValueError),
        ("medea", "rule", "medea", TypeError),
        ("medea", "switch", 0.5, TypeError),
        ("medea", "p_max", 2, ValueError),
        ("edea", "n_mut_max", 0, ValueError),
        ("edea", "n_mut_cur", -1, ValueError),
        ("edea", "eta", -1, ValueError),
        ("edea", "polynomial_rate", -1, ValueError),
        ("jde", "tau", 2, ValueError),
        ("jade", "c", -1, ValueError),
        ("shade", "memory", 0, ValueError),
        ("lshade", "archive", -1, ValueError),
        ("jso", "p", 1.1, ValueError),
        ("lsrtde", "memory", 2.5, ValueError),
        ("de", "p", 2, ValueError),
        ("jade", "strategy", "rand/3", ValueError),
        ("shade", "crossover", "uniform", ValueError),
        ("shade", "adaptation", "off", ValueError),
        ("jso", "adaptation", jaxde.parts.Fixed, TypeError),
        ("lshade", "final_population", 3, ValueError),
        ("lsrtde", "final_population", 4.5, ValueError),
        ("jso", "schedule", lambda spent: 9, TypeError),
    ],
)
def test_a_bad_setting_is_named(family, name, value, error):
    with pytest.raises(error, match=rf"\b{name}\b"):
        FAMILIES[family](**{name: value})


@pytest.mark.parametrize(
    ("name", "minimum"),
    [
        *[("de/rand/1", 4), ("de/rand/2", 6), ("de/best/1", 3), ("de/best/2", 5)],
        *[("dea/rand-to-best/1", 3), ("edea/best/1", 6), ("medea/best/1", 6), ("jde", 4)],
        *[("de/current-to-pbest/1", 3), ("de/current-to-rand/1", 4), ("shade/rand/2", 6)],
        *[(family, 4) for family in ("jade", "shade", "lshade", "jso", "lsrtde")],
    ],
)
def test_a_population_that_is_too_small_is_refused_with_the_minimum(name, minimum):
    family, *strategy = name.split("/", 1)
    assert FAMILIES[family](*strategy, population=minimum).population == minimum
    with pytest.raises(ValueError, match=f"population must be at least {minimum} for {family}"):
        FAMILIES[family](*strategy, population=minimum - 1)


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        ("de", jaxde.de("rand/1/bin", f=0.5, cr=0.9, boundary="clip")),
        ("dea", jaxde.dea("rand/1/exp", f=(0.15, 0.8), k=(0.135, 0.265), cr=(0.395, 0.96))),
        ("MEDEA/best/2/bin", jaxde.medea("best/2", crossover="bin", cr=(0.395, 0.5), eta=10)),
        ("L-SHADE", jaxde.lshade()),
        ("L-SRTDE", jaxde.lsrtde()),
    ],
)
def test_a_name_stands_for_the_published_settings(name, algorithm):
    assert as_algorithm(name) == algorithm


def test_the_papers_variants_are_three_families_of_five_strategies_in_two_programs():
    algorithms = [as_algorithm(name) for name in jaxde.paper_variants()]
    assert len(set(algorithms)) == 15
    assert len({jax.tree.structure(algorithm) for algorithm in algorithms}) == 2
    with pytest.raises(ValueError, match="crossover"):
        jaxde.paper_variants("binomial")


def test_a_setting_of_an_adaptation_that_is_replaced_is_refused():
    with pytest.raises(ValueError, match="memory is a setting of jso's own adaptation"):
        jaxde.jso(memory=9, adaptation="jade")
    with pytest.raises(ValueError, match="cr must be between 0 and 1"):
        jaxde.parts.Fixed(cr=2)


def test_a_strategy_may_not_contradict_the_crossover():
    with pytest.raises(ValueError, match="crossover 'exp' contradicts"):
        jaxde.de("rand/1/bin", crossover="exp")


@pytest.mark.parametrize("seed", [0, 7, 2**32 + 7, 2**63 - 1])
def test_a_seed_means_what_it_means_to_jax(seed):
    key = jax.random.key(seed)
    words = jax.random.key_data(key)
    for given in (seed_key(seed), seed_key(key), seed_key(words), jax.jit(seed_key)(seed)):
        np.testing.assert_array_equal(given, words)


@pytest.mark.parametrize("seed", [-1, 1.5, None, np.arange(3), np.array(0.5)])
def test_a_bad_seed_is_named(seed):
    with pytest.raises((TypeError, ValueError), match="seed"):
        jaxde.de().init([(0, 1)], max_evals=100, seed=seed)
