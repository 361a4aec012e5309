"""A run that is cut short and started again ends as an unbroken one does."""

import _thread
import errno
import json
import shutil
import threading
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import jaxde
from jaxde import Status
from jaxde.functions import rosenbrock
from jaxde.machine import devices
from jaxde.solver import execution, watching
from jaxde.solver.keeping import checkpoint, checkpoint_file

pytestmark = pytest.mark.unoptimised

BOX = [(-5, 5)] * 4
WEIGHTS = np.arange(1.0, 5)


class Simulator:
    """Counts its calls, and runs `trouble` before each."""

    def reset(self, trouble=None, shift=0.0, noise=0.0):
        self.calls, self.trouble, self.shift, self.noise = 0, trouble, shift, noise

    def run(self, x, site, weights):
        self.calls += 1
        if self.trouble:
            self.trouble(self.calls)
        return np.sum(weights * (x - self.shift) ** 2) + self.noise * self.calls


SIMULATOR = Simulator()


def simulate(path=None, *, bounds=BOX, args=("dam", WEIGHTS), **keys):
    keys = {"algorithm": "de", "max_evals": 400} | keys
    return jaxde.minimize(jaxde.host(SIMULATOR.run), bounds, args, checkpoint=path, **keys)


def fail_at(call):
    def trouble(calls):
        if calls == call:
            raise KeyError("gauge")

    return trouble


def break_off(path, call, **keys):
    SIMULATOR.reset(fail_at(call), **keys)
    with pytest.raises(KeyError, match="gauge"):
        simulate(path)
    SIMULATOR.reset(**keys)


def assert_same(found, expected):
    def bits(result):
        leaves = jax.tree.leaves((result, result.population))
        return [(type(one), np.shape(one), np.asarray(one).tobytes()) for one in leaves]

    assert bits(found) == bits(expected)


def edit(path, **changes):
    with np.load(path) as members:
        arrays = dict(members)
    about = json.loads(arrays["about"].item()) | changes
    np.savez(path, **arrays | {"about": np.array(json.dumps(about).encode())})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


@pytest.fixture
def unbroken():
    SIMULATOR.reset()
    result = simulate()
    SIMULATOR.reset()
    return result


@pytest.fixture
def short_stretches(monkeypatch):
    monkeypatch.setattr(execution, "_STRETCH_SECONDS", 0)


@pytest.mark.versions
@pytest.mark.parametrize("call", [1, 7, 41, 300, 400])
def test_after_an_error_only_one_point_is_evaluated_again(path, unbroken, call):
    break_off(path, call)
    assert_same(simulate(path), unbroken)
    assert SIMULATOR.calls == 400 - (call - 1) + (call > 1)


def test_whatever_a_kill_leaves_on_the_disk_goes_on(path, unbroken, monkeypatch):
    def copy(calls):
        if calls in (2, 40, 41, 42, 99):
            shutil.copy(path, path.with_name(f"{calls}.npz"))

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "_LEAST_SECONDS", 0)
        patch.setattr(checkpoint, "_WORK_PER_WRITE", 0)
        SIMULATOR.reset(lambda calls: copy(calls) or fail_at(100)(calls))
        with pytest.raises(KeyError):
            simulate(path)
    for calls in (2, 40, 41, 42, 99):
        SIMULATOR.reset()
        assert_same(simulate(path.with_name(f"{calls}.npz")), unbroken)
        assert SIMULATOR.calls == 400 - (calls - 1) + 1


@pytest.mark.usefixtures("ctrl_c")
def test_after_ctrl_c_it_goes_on(path, unbroken):
    heard = threading.Event()
    SIMULATOR.reset(lambda calls: calls == 150 and (_thread.interrupt_main() or heard.wait(60)))
    with pytest.raises(KeyboardInterrupt, match="goes on from"):
        simulate(path)
    heard.set()
    SIMULATOR.reset()
    assert_same(simulate(path), unbroken)
    assert SIMULATOR.calls == 400 - 149 + 1


def test_a_finished_run_is_neither_evaluated_nor_started(path, unbroken, monkeypatch):
    assert_same(simulate(path), unbroken)
    SIMULATOR.reset()
    monkeypatch.delattr(execution.Execution, "__init__")
    assert_same(simulate(path), unbroken)
    assert SIMULATOR.calls == 0
    with np.load(path, allow_pickle=False) as arrays:
        assert (arrays["x"] == unbroken.x).all() and arrays["fun"] == unbroken.fun
        assert (arrays["population_x"] == unbroken.population.x).all()


def test_a_callback_that_stopped_the_run_is_asked_again(path, unbroken):
    stopped = simulate(path, callback=lambda so_far: so_far.nfev > 100)
    assert_same(simulate(path, callback=lambda so_far: so_far.nfev > 100), stopped)
    assert (stopped.status, SIMULATOR.calls) == (Status.STOPPED, 120 + 1)
    assert_same(simulate(path), unbroken)


def test_a_callback_hears_the_same_counts_in_a_run_that_is_broken(path, short_stretches):
    whole, pieces = [], []
    SIMULATOR.reset()
    expected = simulate(max_evals=800, callback=lambda so_far: whole.append(so_far.nfev))
    given = {"max_evals": 800, "callback": lambda so_far: pieces.append(so_far.nfev)}
    results = [simulate(path, max_seconds=0, **given) for _ in range(20)]
    assert [one.nfev for one in results] == list(range(40, 801, 40)) and pieces == whole
    assert_same(results[-1], expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"max_evals": 800}, "max_evals is 400 there and 800 here"),
        ({"tol": 0.1}, "tol is None there and 0.1 here"),
        ({"dtype": "float32"}, "dtype is 'float64' there and 'float32' here. It"),
        ({"algorithm": "jde"}, "family is 'de' there and 'jde' here. It"),
        ({"algorithm": jaxde.de(cr=0.123)}, "in the algorithm, cr is"),
        ({"bounds": [(-5, 6)] * 4}, "in the problem, bounds differs"),
        ({"args": ("weir", WEIGHTS)}, "in the problem, args"),
        ({"maximize": True}, "maximize is False there and True here"),
        ({"constraints": jaxde.host(max)}, "constraints is None there and 'given' here"),
    ],
)
def test_another_run_is_refused_by_name_and_at_no_cost(path, keys, message):
    break_off(path, 50)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        simulate(path, **keys)
    assert path.read_bytes() == before and SIMULATOR.calls == 0


@pytest.mark.parametrize("call", [5, 50, None])
def test_a_host_function_that_has_changed_is_refused(path, call):
    SIMULATOR.reset()
    break_off(path, call) if call else simulate(path)
    SIMULATOR.reset(shift=1e-3)
    with pytest.raises(ValueError, match="a host function gives other values"):
        simulate(path)
    assert SIMULATOR.calls == 2


def test_a_noisy_function_goes_on(path):
    break_off(path, 50, noise=1e-3)
    SIMULATOR.noise = 0.1
    assert simulate(path).nfev == 400


def test_the_values_of_a_run_with_other_arguments_are_not_taken(path, unbroken):
    others = []

    def run_another(_):
        # With the same seed it meets the same first points, while the journal is open.
        others.append(simulate(args=("dam", np.ones(4)), max_evals=40))
        return True

    SIMULATOR.reset()
    simulate(path, callback=run_another)
    with np.load(path) as arrays:
        assert others and not json.loads(arrays["about"].item())["journal"]
    assert_same(simulate(path), unbroken)


@jax.tree_util.register_dataclass
@dataclass
class Site:
    weights: np.ndarray


def test_a_traced_function_or_a_limit_that_has_changed_is_refused(path):
    def run(shift=0.0, slope=1, weights=WEIGHTS):
        def fun(x, site):
            return rosenbrock(x - shift) * site.weights[x[0].astype(int)]

        limit = LinearConstraint([[slope, 1, 1, 1]], ub=1)
        given = {"constraints": limit, "algorithm": "de", "max_evals": 80, "checkpoint": path}
        return jaxde.minimize(fun, BOX, (Site(weights),), **given)

    assert_same(run(), run())
    for change in ({"shift": 1.0}, {"slope": 2}, {"weights": WEIGHTS + 1}):
        with pytest.raises(ValueError, match="in the problem, its code"):
            run(**change)


@pytest.mark.versions
def test_a_file_that_is_damaged_or_foreign_is_left_alone(path):
    break_off(path, 50)
    good = path.read_bytes()
    np.savez(path, x=np.ones(3))
    at = good.index(b'"journal"')
    for content, message in [
        (path.read_bytes(), "is not a jaxde checkpoint"),
        (b"my notes", "is not a jaxde checkpoint"),
        (b"", "is an empty file"),
        (good[:-100], "is a damaged checkpoint"),
        (good[:at] + b"'" + good[at + 1 :], "is a damaged checkpoint"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            simulate(path)
        assert path.read_bytes() == content
    with pytest.raises(ValueError, match="is a folder"):
        simulate(path.parent)
    with pytest.raises(TypeError, match="checkpoint must be the path"):
        simulate(True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "format 2"),
        ({"jaxde": "0.0.1"}, "jaxde is '0.0.1' there.*population_x"),
        ({"device": "gpu"}, "device is 'gpu' there"),
        ({"layout": []}, "the layout of the state differs, in begun"),
    ],
)
def test_a_state_from_elsewhere_is_refused(path, changes, message):
    SIMULATOR.reset()
    simulate(path, max_seconds=0)
    edit(path, **changes)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        simulate(path)
    assert path.read_bytes() == before


def test_another_release_gives_the_result_of_a_finished_run(path, unbroken):
    simulate(path)
    edit(path, jaxde="0.0.1")
    with pytest.warns(UserWarning, match="written by jaxde 0.0.1") as caught:
        assert_same(simulate(path), unbroken)
    assert caught[0].filename == __file__


@pytest.mark.versions
def test_a_second_run_on_the_file_is_refused_while_the_first_goes_on(path, unbroken):
    def intrude(_):
        with pytest.raises(BlockingIOError, match="another run is using the checkpoint"):
            simulate(path)

    assert_same(simulate(path, callback=intrude), unbroken)


def test_on_a_disk_without_locks_anothers_file_is_not_overwritten(path, unbroken, monkeypatch):
    def intrude(so_far):
        if so_far.nfev == 40:
            path.unlink(missing_ok=True)
            simulate(path, seed=1)

    monkeypatch.setattr(checkpoint_file, "has_locks", lambda _: False)
    with pytest.warns(UserWarning, match="something else has written to it"):
        assert_same(simulate(path, callback=intrude), unbroken)
    assert simulate(path, seed=1).success


def test_a_full_disk_does_not_end_the_run(path, unbroken, monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(np, "savez", fail)
    with pytest.warns(UserWarning, match="was not written.*No space left"):
        assert_same(simulate(path), unbroken)
    assert not list(path.parent.glob("*.npz"))


class Walk(jaxde.Algorithm):
    """Remembers a key, and an array of a type that NumPy lacks."""

    def initial_memory(self, state):
        return {"key": jax.random.key(3), "step": jnp.bfloat16(0.5)}

    def propose(self, state):
        key, own = jax.random.split(state.memory["key"])
        step = state.memory["step"].astype(float) * jax.random.normal(own, state.x.shape)
        return state.x + step, {"key": key, "step": state.memory["step"] * 0.9}


def in_pieces(search, path):
    expected, results = search(), [search(checkpoint=path, max_seconds=0)]
    while results[-1].status != expected.status or results[-1].nfev < expected.nfev:
        results.append(search(checkpoint=path, max_seconds=0))
        assert len(results) < 200
    assert len(results) > 3
    for found in (results[-1], search(checkpoint=path)):
        assert_same(found, expected)
    return results[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "status"),
    [
        ({"algorithm": Walk(), "target": 30.0}, Status.TARGET_REACHED),
        (
            {"algorithm": jaxde.lshade(population=12), "tol": 0.3, "polish": True}
            | {"equalities": lambda x: x @ x - 2, "max_evals": 400},
            Status.CONVERGED,
        ),
    ],
)
def test_a_traced_run_can_be_broken_at_every_pause(path, short_stretches, keys, status):
    def search(**more):
        return jaxde.minimize(rosenbrock, BOX, **{"max_evals": 2000} | keys | more)

    assert in_pieces(search, path).status == status


@pytest.mark.slow
def test_a_gpus_form_goes_on_with_the_population_of_a_cpus(path, short_stretches, monkeypatch):
    def search(**more):
        return jaxde.minimize(rosenbrock, BOX, algorithm="de", max_evals=200, **more)

    expected = search().population
    monkeypatch.setattr(devices, "runs_side_by_side", lambda device: True)
    for found, wanted in zip(in_pieces(search, path).population, expected, strict=True):
        np.testing.assert_allclose(found, wanted, strict=True)


@pytest.mark.slow
def test_a_polish_that_the_clock_began_is_not_kept(path, short_stretches, monkeypatch):
    def search(**more):
        return jaxde.minimize(rosenbrock, BOX, algorithm="de", max_evals=800, polish=True, **more)

    monkeypatch.setattr(watching, "_SEARCH_SHARE_OF_TIME", 0)
    hurried = search(checkpoint=path, max_seconds=1e6)
    assert (hurried.status, hurried.nit) == (Status.TIME_UP, 0) and hurried.nfev > 40
    assert_same(search(checkpoint=path), search())


@pytest.mark.slow
def test_a_front_with_names_and_a_constraint_goes_on(path):
    calls = []

    def goals(p, key):
        calls.append(p)
        if len(calls) == 27:
            raise KeyError("gauge")
        return p["a"] ** 2, (p["a"] - 2) ** 2 + p["n"]

    def limit(p, key):
        calls.append(p)
        return np.column_stack([p["a"] - 1.5, -p["n"]])

    def search(**keys):
        keys |= {"algorithm": jaxde.gde3(population=10), "max_evals": 100, "dtype": "float32"}
        keys |= {"constraints": jaxde.host(limit, vectorized=True), "integrality": {"n": True}}
        bounds = {"a": (-5, 5), "n": (-2, 2)}
        return jaxde.pareto(jaxde.host(goals), bounds, (jax.random.key(1),), **keys)

    with pytest.raises(KeyError):
        search(checkpoint=path)
    found = search(checkpoint=path)
    # Beside a whole run's calls: the count of objectives, the failure, and one for each function.
    assert len(calls) == 100 + 10 + 1 + 1 + 2
    assert_same(search(checkpoint=path), found)
    assert len(calls) == 114
    assert_same(found, search())
