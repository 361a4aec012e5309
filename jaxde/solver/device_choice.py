"""Chooses the device that is expected to be quicker, and says why.

The figures for a CPU are measured. Those for a GPU are estimates from its compiler's counts.
"""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.budget import count_generations
from jaxde.algorithms.sizes import population_of, size_limits_of
from jaxde.internals.effort import Effort
from jaxde.machine import devices
from jaxde.machine.resources import count_cores
from jaxde.problem.problem import is_hosted, objectives_of, variable_count
from jaxde.search.run_budget import RunBudget
from jaxde.solver.footprint import estimate_effort
from jaxde.solver.signatures import Packed, Signature

_OPERATION_SECONDS = 0.4e-9
_OPERATIONS_FOR_A_GENE = 8
_LAUNCH_SECONDS = 5e-6
_LAUNCHES, _LAUNCHES_FOR_A_PASS = 25, 5
# In cores, once it is full: a T4, and a GPU with the memory of an A100.
_SMALL_GPU, _LARGE_GPU, _LARGE_BYTES = 20, 100, 25e9
# By how much a GPU's compilation is the longer, without loops in the objective and with them.
_COMPILING_SECONDS = 1.0, 5.0
# A step of polish, with its gradient and line search, in evaluations.
_POLISH_STEP = 10
# Sorting and thinning a front go point by point: the passes for each member, and the operations
# for each pair of members and objective.
_PASSES_FOR_A_MEMBER, _OPERATIONS_FOR_A_PAIR = 10, 10


class Job(NamedTuple):
    """Runs that share a compiled program. `population` is the most members that one ever has.

    `first` is how many it begins with. An algorithm that chooses its sizes may stay at that.
    """

    problem: Signature
    variables: int
    population: int
    budget: RunBudget
    runs: int
    dtype: np.dtype
    first: int


def job_of(
    task: Packed, algorithm: Algorithm, budget: RunBudget, runs: int, dtype: np.dtype
) -> Job:
    variables = variable_count(task.signature.fill(task.numbers))
    first, most = population_of(algorithm, variables), size_limits_of(algorithm, variables)[1]
    return Job(task.signature, variables, most, budget, runs, dtype, first)


class DeviceChoice(NamedTuple):
    """The devices to run on, and `why` if there was a choice. A user could overrule a `guess`."""

    devices: list[Any]
    why: str = ""
    guess: bool = False

    def describe(self, dtype: np.dtype) -> str:
        where = devices.describe_devices(self.devices)
        where += f", {count_cores()} cores" * (self.devices[0].platform == "cpu")
        return f"Device: {where}, {dtype.name}" + f", {self.why}" * bool(self.why)


def choose_devices(device: Any, jobs: Iterable[Job]) -> DeviceChoice:
    """The user's `device`, or else the quicker. `jobs` count only if there is more than a CPU."""
    jobs, again = itertools.tee(jobs)
    choice = _choose(device, jobs)
    if not devices.has_float64(choice.devices[0]):
        for job in again:
            devices.check_precision(choice.devices[0], job.dtype)
    return choice


def _choose(device: Any, jobs: Iterable[Job]) -> DeviceChoice:
    if device is not None:
        return DeviceChoice(devices.find_devices(device), "as asked")
    best, cpus = devices.list_devices(), devices.list_cpus()
    if idle_ones := devices.list_passed_over():
        why = f"since the {devices.describe_devices(idle_ones)} lacks full float64"
        why += ". It is used only if you ask for it, in float32"
        return DeviceChoice(cpus, why, guess=True)
    if best[0].platform == "cpu" or not cpus:
        return DeviceChoice(best)
    jobs, idle = list(jobs), f"The {devices.describe_devices(best)} is left idle"
    if not jobs:
        return DeviceChoice(cpus, f"since there is no search. {idle}")
    if jax.default_device.value is not None:
        return DeviceChoice(best, "as JAX's default device")
    return DeviceChoice(*_choose_quicker(best, cpus, jobs, idle), guess=True)


def _choose_quicker(
    best: list[Any], cpus: list[Any], jobs: list[Job], idle: str
) -> tuple[list[Any], str]:
    if calls_host(jobs):
        return cpus, f"since the functions run on the host. {idle}"
    if any(_effort(job).has_native_code for job in jobs):
        return best, "since the functions call kernels of their own"
    size = (best[0].memory_stats() or {}).get("bytes_limit", 0)
    worth = len(best) * (_LARGE_GPU if size > _LARGE_BYTES else _SMALL_GPU)
    runs = sum(job.runs for job in jobs)
    on_cpu = sum(_core_seconds(job, shrinks=True) for job in jobs) / min(count_cores(), runs)
    launching = sum(map(_launching_seconds, jobs))
    running = sum(
        max(_launching_seconds(job), _core_seconds(job, shrinks=False) / worth) for job in jobs
    )
    compiling = sum(_COMPILING_SECONDS[_effort(job).passes > 0] for job in jobs)
    if running + compiling < on_cpu:
        return best, "since the work is enough to gain by it"
    if running < on_cpu:
        why = "the work is too little to repay a GPU's longer compilation"
    elif launching > running / 2:
        why = "the work is too little to fill a GPU"
    else:
        why = "its cores should be quicker"
    return cpus, f"since {why}. {idle}"


def calls_host(jobs: Iterable[Job]) -> bool:
    return any(is_hosted(job.problem.outline) for job in jobs)


def _effort(job: Job) -> Effort:
    return estimate_effort(job.problem, job.population, job.dtype)


def _objectives(job: Job) -> int:
    return objectives_of(job.problem.outline)


def _sorted_members(job: Job) -> int:
    """The members that are sorted into fronts in each generation."""
    return job.population if _objectives(job) > 1 else 0


def _generations(job: Job) -> float:
    return count_generations(job.first, job.budget.search)


def _polish_evaluations(job: Job) -> int:
    return _POLISH_STEP * int(job.budget.max_evals - job.budget.search.max_evals)


def _core_seconds(job: Job, shrinks: bool) -> float:
    """The job's time on one core. A GPU never `shrinks`: it computes dropped rows too."""
    each = _effort(job).operations / job.population + _OPERATIONS_FOR_A_GENE * job.variables
    each += _OPERATIONS_FOR_A_PAIR * _sorted_members(job) * _objectives(job)
    searched = int(job.budget.search.max_evals) if shrinks else _generations(job) * job.population
    return job.runs * (searched + _polish_evaluations(job)) * each * _OPERATION_SECONDS


def _launching_seconds(job: Job) -> float:
    passes = _effort(job).passes + _PASSES_FOR_A_MEMBER * _sorted_members(job)
    launches = _LAUNCHES + _LAUNCHES_FOR_A_PASS * passes
    return (_generations(job) + _polish_evaluations(job)) * launches * _LAUNCH_SECONDS
