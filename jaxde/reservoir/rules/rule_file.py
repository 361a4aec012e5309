"""Reading rule.json."""

import json
import os
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import StrictInt

from jaxde.datafiles.cells.unit_names import calendar_of
from jaxde.datafiles.errors import quote, within
from jaxde.reservoir.case import CaseError
from jaxde.reservoir.case import key_types as holds
from jaxde.reservoir.case.document import check_format, read_text
from jaxde.reservoir.case.keys import Keys, check_keys
from jaxde.reservoir.case.source_keys import UnitsKeys
from jaxde.reservoir.case.sources import units_of
from jaxde.reservoir.rules.fit import Fit
from jaxde.reservoir.rules.rule import BUILT_IN, FORMAT, OWN, Rule


class _FitKeys(Keys):
    example = "the rule.json that jaxde solve writes"
    case: holds.Text
    note: holds.Text = ""
    scenarios: list[holds.Text]
    across: holds.Text | None = None
    start: holds.Moment | None = None
    end: holds.Moment | None = None
    objective: holds.Text
    value: holds.Number | None = None
    feasible: holds.Flag
    algorithm: holds.Text | None = None
    seed: StrictInt | None = None
    evaluations: StrictInt | None = None
    inflows: list[holds.Text]


class _RuleKeys(Keys):
    example = _FitKeys.example
    format: Any
    rule: Annotated[str, holds.choice(*BUILT_IN, OWN)]
    function: holds.Text = ""
    joint: holds.Flag = False
    units: UnitsKeys
    step: holds.Duration
    parameters: dict[str, Any]
    fitted: _FitKeys | None = None


def load_rule(path: str | os.PathLike[str], function: Callable[..., Any] | None = None) -> Rule:
    """Read a rule.json. That of a rule of your own holds no code, so give its `function` too."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"a rule to run is a Rule or the path of a rule.json, not {path!r}")
    if path in BUILT_IN and not Path(path).exists():
        raise CaseError(f"a {path} rule must be fitted first. Give the rule.json that solve wrote")
    with within(os.fspath(path), CaseError):
        keys = check_keys(_RuleKeys, _parse(Path(path)))
        if keys.rule == OWN and function is None:
            raise CaseError(
                f"it has the parameters of a function of your own, {quote(keys.function)}, and no "
                "code. Run it from Python, with load_rule(path, function)"
            )
        if keys.rule != OWN and function is not None:
            raise CaseError(f"it is a {keys.rule} rule, which has its function. Leave function out")
        if keys.joint and keys.rule not in (OWN, "basin"):
            raise CaseError(f"joint: a {keys.rule} rule is for single lakes. Leave joint out")
        if keys.joint or keys.rule == "basin":
            with within("parameters"):
                parameters = _check_parameters(keys.rule, keys.parameters)
        else:
            parameters = {}
            for name, given in keys.parameters.items():
                with within(f"parameters of {quote(name)}"):
                    parameters[name] = _check_parameters(keys.rule, given)
        fit = dict(keys.fitted or {})
        dates = {key: fit[key].isoformat() for key in ("start", "end") if fit.get(key)}
        return Rule(
            function or BUILT_IN[keys.rule].release,
            parameters=parameters,
            joint=keys.joint,
            units=units_of(keys.units),
            step=timedelta(seconds=min(float(keys.step), 1e9)),
            calendar=calendar_of(keys.step),
            fit=Fit(**fit | dates) if fit else None,
        )


def _check_parameters(kind: str, given: Any) -> dict[str, Any]:
    if kind != OWN:
        return check_keys(BUILT_IN[kind].Parameters, given).model_dump(exclude_none=True)
    if not isinstance(given, dict):
        raise CaseError(f"must be a table of numbers by name, not {quote(given)}")
    return _check_numbers(given)


def _parse(path: Path) -> Any:
    try:
        found = json.loads(read_text(path), object_pairs_hook=_refuse_repeats)
    except (json.JSONDecodeError, RecursionError) as error:
        raise CaseError(
            f"this is not valid JSON ({error}). Give the rule.json that jaxde solve --rule wrote"
        ) from None
    if not isinstance(found, dict) or "parameters" not in found:
        raise CaseError("it holds no rule. Give the rule.json that jaxde solve --rule wrote")
    if found.get("format") != FORMAT:
        check_format(found.get("format"), 1)
    return found


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise CaseError(f"{quote(key)} is given twice. Remove one")
        found[key] = value
    return found


def _check_numbers(given: Any) -> Any:
    if isinstance(given, dict):
        return {key: _check_numbers(value) for key, value in given.items()}
    cells = np.array(given, object)
    if not all(type(cell) in (int, float) and abs(cell) < 1e300 for cell in cells.flat):
        raise CaseError(f"{quote(given)} must be a finite number, or an array of them")
    return cells.astype(float)[()]
