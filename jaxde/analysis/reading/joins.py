"""Studies that xarray has joined or masked, which leaves NaN wherever a run was never made."""

import numpy as np
import xarray as xr

RUN = ("problem", "algorithm", "seed")
_INTERRUPTED = 10
# A run that was made has at least one of these, even if it found no value.
_SIGNS_OF_A_RUN = ("fun", "status", "violation", "nfev")
_NUMBERS_OF_A_PROBLEM = (
    "optimum",
    "maximize",
    "variables",
    "reference",
    "absolute_gap",
    "noisy",
    "evals",
)
_WORDS = {"definition": "problem", "family": "algorithm", "settings": "algorithm"}


def were_made(runs: xr.Dataset) -> xr.Variable:
    made = xr.Variable((), False)
    for name in _SIGNS_OF_A_RUN:
        made = made | runs.variables[name].notnull() if name in runs else made
    if "status" in runs and "nfev" in runs:
        # What a study had not begun at Ctrl-C.
        made = made & ~((runs.variables["status"] == _INTERRUPTED) & (runs.variables["nfev"] == 0))
    return made


def check_none_is_cut_short(runs: xr.Dataset) -> None:
    interrupted = runs.variables["status"] == _INTERRUPTED if "status" in runs else None
    if interrupted is not None and (interrupted & were_made(runs)).any():
        raise ValueError(
            f"{int(interrupted.sum()):,} of the {interrupted.size:,} runs were interrupted, and "
            "cannot be compared with whole ones. Finish the study, or keep the runs that are "
            f"finished: runs.where(runs.status != {_INTERRUPTED})"
        )


def has_lone_nans(runs: xr.Dataset) -> bool:
    """Whether there is a NaN in `fun`, and no other variable could tell that a run failed."""
    return sum(name in runs for name in _SIGNS_OF_A_RUN) == 1 and bool(runs["fun"].isnull().any())


def drop_empty_labels(runs: xr.Dataset) -> xr.Dataset:
    made = were_made(runs)
    if made.all():
        return runs
    if not made.any():
        raise ValueError(
            "runs holds no run that was made: every value is NaN, or the study had not begun. "
            "To count a run that failed, give it an infinitely bad value"
        )
    dims = [dim for dim in RUN if dim in made.dims]
    return runs.isel({dim: made.any(set(made.dims) - {dim}).values for dim in dims})


def gather_facts(runs: xr.Dataset) -> xr.Dataset:
    """Keep one copy of each fact of a problem or an algorithm, which `xarray.concat` repeats."""
    for name, owner in (dict.fromkeys(_NUMBERS_OF_A_PROBLEM, "problem") | _WORDS).items():
        if name not in runs:
            continue
        repeated = runs[name]
        if along := [dim for dim in RUN if dim != owner and dim in repeated.dims]:
            fact = _merge_copies(name, repeated.variable, along)
            runs = runs.drop_vars(name).assign_coords({name: fact})
    return runs


def _merge_copies(name: str, repeated: xr.Variable, along: list[str]) -> xr.Variable:
    copies = repeated.stack(copy=along)
    known = (copies.notnull() & (copies != "") if name in _WORDS else copies.notnull()).values
    first = np.take_along_axis(copies.values, known.argmax(axis=-1)[..., None], axis=-1)
    if name in _NUMBERS_OF_A_PROBLEM:
        alike = np.isclose(copies.values.astype(float), first.astype(float), rtol=1e-9, atol=0)
        if (known & ~alike).any():
            raise ValueError(
                f"the studies joined in runs disagree on a problem's {name!r}. If their problems "
                "differ, give them different names before joining. If only their budgets do, give "
                "compare a list of the studies"
            )
    return xr.Variable(copies.dims[:-1], first[..., 0])
