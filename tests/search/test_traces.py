"""`trace` notes functions of the state, and changes nothing of the run."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde.functions import rosenbrock
from jaxde.study.store import tile_file

BOX = [(-5, 5), (0, 20), (1, 1)]
DE = jaxde.de(population=10)
JSO = jaxde.jso(population=40)
TRACE = {
    "diversity": "diversity",
    "F": "f",
    "cr": "cr",
    "spent": lambda state: state.nfev,
    "members": lambda state: state.size,
    "best <b>": lambda state: state.fun.min(),
    "points": lambda state: state.x,
}


def run(algorithm, **given):
    return jaxde.minimize(rosenbrock, BOX, algorithm=algorithm, max_evals=1999, **given)


@pytest.mark.parametrize("algorithm", [DE, JSO], ids=["de", "jso"])
def test_a_trace_has_the_state_at_each_checkpoint_and_changes_no_bit(algorithm):
    plain, traced = run(algorithm), run(algorithm, trace=TRACE)
    for one, other in zip((*plain, *plain.population), (*traced, *traced.population), strict=True):
        np.testing.assert_array_equal(one, other)
    trace = traced.trace
    assert plain.trace is None
    assert list(trace) == list(TRACE)
    np.testing.assert_array_equal(trace["best <b>"], traced.history)
    assert trace["spent"][-1] == traced.nfev
    unspent = (traced.evals - trace["spent"])[1:]
    assert ((unspent >= 0) & (unspent < trace["members"][1:])).all()
    for at in range(1, 50):
        shares = trace["points"][at, : int(trace["members"][at]), :2] / [10, 20]
        expected = np.sqrt(shares.var(axis=0).mean())
        assert trace["diversity"][at] == pytest.approx(expected, rel=1e-6, abs=1e-15)
    assert np.isnan(trace["F"]).all() == (algorithm is DE)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_f_and_cr_are_those_that_the_trials_had():
    fixed = jaxde.lshade(population=10, adaptation=jaxde.parts.Fixed(f=0.3, cr=0.8))
    trace = run(fixed, trace=["f", "cr"]).trace
    np.testing.assert_allclose([trace["f"], trace["cr"]], [[0.3] * 50, [0.8] * 50], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_study_keeps_each_trace_under_its_name(tmp_path):
    problem, algorithms = jaxde.Problem(rosenbrock, BOX), {"de": DE, "jso": JSO}
    given = {"seeds": 2, "max_evals": 1999, "store": tmp_path, "progress": False}
    runs = jaxde.run_study(problem, algorithms, trace=TRACE, **given)
    assert runs.points.dims[3:] == ("evals", "points_0", "points_1")
    for name, algorithm in algorithms.items():
        for key, values in run(algorithm, seed=1, trace=TRACE).trace.items():
            kept = runs[key].sel(algorithm=name, seed=1).values[0]
            np.testing.assert_array_equal(kept[tuple(map(slice, values.shape))], values)
    assert runs.points.sel(algorithm="de")[..., 10:, :].isnull().all()
    assert jaxde.load_runs(tmp_path).identical(runs)

    # A tile whose layout is damaged is read by its directory, with all of its arrays.
    for tile in (tmp_path / "tiles").iterdir():
        tile.write_bytes(tile.read_bytes().replace(b"jaxde layout", b"jaxde lay0ut"))
        assert not tile_file.scan(tile).is_damaged
    backwards = dict(reversed(TRACE.items()))
    assert jaxde.run_study(problem, algorithms, trace=backwards, **given).identical(runs)

    jaxde.run_study(problem, {"de": DE}, trace=TRACE, **given)
    assert jaxde.load_runs(tmp_path).identical(runs)
    with pytest.raises(ValueError, match="holds another study: trace"):
        jaxde.run_study(problem, algorithms, **given)
    with pytest.raises(ValueError, match="its trace's code"):
        changed = TRACE | {"spent": lambda state: state.generation}
        jaxde.run_study(problem, algorithms, trace=changed, **given)


def test_a_checkpoint_keeps_the_trace(tmp_path):
    given = {"trace": TRACE, "checkpoint": tmp_path / "run.npz"}
    half = run(DE, callback=lambda so_far: so_far.nfev > 900, **given)
    assert np.isnan(half.trace["spent"][-1])
    for _ in ("going on", "finished"):
        np.testing.assert_equal(run(DE, **given).trace, run(DE, trace=TRACE).trace)
    with pytest.raises(ValueError, match="holds another run: trace"):
        run(DE, checkpoint=given["checkpoint"])


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_trace_that_reads_a_changed_value_is_compiled_anew():
    factor = [1.0]
    trace = {"scaled": lambda state: factor[0] * state.nfev}
    first = run(DE, trace=trace).trace["scaled"]
    factor[0] = 2.0
    np.testing.assert_array_equal(run(DE, trace=trace).trace["scaled"], 2 * first)


@pytest.mark.parametrize(
    ("trace", "words"),
    [
        (lambda state: 0, "must be a dict"),
        ([lambda state: 0], "needs a name"),
        ({"F/CR": "f"}, "without '/'"),
        (["diverse"], "Did you mean 'diversity'"),
        ({"fun": "f"}, "cannot be named 'fun'"),
        ({"a": lambda state: "text"}, "must return a real number"),
        ({"mean F": lambda state: state.memory.rates.f}, r"(?s)trace 'mean F'.*State of de"),
        ({"a": lambda state: state.x[0], "a_0": "f"}, "cannot be named 'a_0'"),
        ({"a": lambda state: jnp.ones(10**6)[:, None] * jnp.ones(10**5)[None]}, "would take"),
    ],
)
def test_a_bad_trace_is_explained_before_anything_runs(trace, words):
    with pytest.raises((AttributeError, TypeError, ValueError), match=words):
        jaxde.run_study(jaxde.Problem(rosenbrock, BOX), DE, trace=trace, progress=False)
