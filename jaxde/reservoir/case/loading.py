"""A checked case, with its scenarios, from a file, a bundled name or a mapping."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import chain
from typing import Any, TypeVar

from jaxde._checks import suggestion
from jaxde.datafiles.errors import check_limit, quote, within
from jaxde.datafiles.times.resampling import Timeline
from jaxde.reservoir.case import Case, CaseError, Measure, Node, Scoring, schema
from jaxde.reservoir.case.document import Document, Source, check_format, open_document
from jaxde.reservoir.case.forecast_period import is_led_by_forecasts, settle_by_forecasts
from jaxde.reservoir.case.forecast_sources import Forecasts
from jaxde.reservoir.case.keys import check_keys
from jaxde.reservoir.case.later_series import build_later
from jaxde.reservoir.case.measure_keys import build_measures, check_measure_names
from jaxde.reservoir.case.minutes import warn_of_minutes
from jaxde.reservoir.case.nodes import build_nodes
from jaxde.reservoir.case.period import settle, to_steps
from jaxde.reservoir.case.reaches import sort_upstream_first
from jaxde.reservoir.case.schema import MeasureKeys, NodeKeys, SectionKeys
from jaxde.reservoir.case.source_keys import PeriodKeys
from jaxde.reservoir.case.sources import SERIES, Sources, units_of

# The keys of each group exclude one another, so in a scenario one replaces the others.
_RIVALS = (
    *schema.LEVELS.items(),
    schema.FINALS,
    ("target", "targets"),
)
_STATE = ("initial_release", "initial_flow", "initial_inflow", "in_transit")
# The keys that a scenario may change.
_CHANGEABLE = {*SERIES, *chain(*_RIVALS), *_STATE, "forecast", "return_share"}
_CHANGEABLE |= {"price", "at_least", "at_most"}
Section = TypeVar("Section", bound=SectionKeys)
_NEEDS = {
    "benefit": "benefit",
    "energy": "hydropower",
    "shortage": "demand",
    "target": "target_storage",
}


def load_case(source: Source) -> Case:
    """Read a case from a TOML file, a bundled name, or a mapping with the same keys.

    The files that a mapping names are relative to the working folder. Any fault is a `CaseError`.

    >>> load_case("indira-sagar")
    <Case 'indira-sagar': 1 node, 25 steps, 5 scenarios>
    """
    document = open_document(source)
    # Before any fault, which it may explain.
    for warning in warn_of_minutes(document.keys):
        warnings.warn(f"{document.place}: {warning}", stacklevel=2)
    with within(document.place, CaseError):
        return _build(document)


def _build(document: Document) -> Case:
    check_format(document.keys.get("format", schema.FORMAT), schema.FORMAT)
    keys = check_keys(schema.CaseKeys, document.keys)
    scenarios = _list_sections(keys.scenario, "scenario", schema.MAX_SCENARIOS)
    ordered = sort_upstream_first(_check_nodes(keys))
    measured = _check_sections(keys, MeasureKeys)
    check_measure_names(measured, [node.name for node in ordered])
    with within("objective"):
        given = {} if keys.objective is None else keys.objective
        objective = check_keys(schema.ObjectiveKeys, given)
        with within("kind"):
            _check_known(objective.kind, [*schema.KINDS, *(one.name for one in measured)])
    if keys.units.level is None and any(getattr(node, "elevation", None) for node in ordered):
        raise CaseError('units: an elevation table needs level. Add level = "m" or level = "ft"')
    sources = Sources(document.folder, units_of(keys.units))
    written = [series for node in ordered for series in sources.list_written(node)]
    period = keys.period or PeriodKeys()
    forecasts, is_led = Forecasts(sources, written), is_led_by_forecasts(period, ordered, written)
    if is_led:
        timeline = settle_by_forecasts(period, ordered, forecasts)
    else:
        timeline = settle(period, written, sources.units)
    with within("period.run_out"):
        run_out = None if period.run_out is None else to_steps(period.run_out, timeline)
    rows = len(ordered) + sum(len(one.targets or ()) for one in measured)
    check_limit(
        timeline.count * rows * (1 + len(scenarios)),
        schema.MAX_NODE_STEPS,
        "steps over all nodes and scenarios",
        "Shorten the period, or split the scenarios among several cases",
    )
    parts = _build_parts(ordered, measured, forecasts, timeline)
    nodes, measures = parts["nodes"], parts["measures"]
    base = Case(
        name=keys.name or document.name,
        note=keys.note.strip(),
        units=sources.units,
        step=timedelta(seconds=timeline.step),
        calendar=timeline.calendar,
        times=timeline.index(),
        objective=_check_objective(Scoring(**objective.model_dump()), nodes, measures),
        run_out=run_out,
        is_start_open=is_led and period.start is None,
        is_end_open=is_led and period.end is None,
        **parts,
    )
    check_limit(
        max(base.run_outs) * len(nodes),
        schema.MAX_NODE_STEPS,
        "steps of run-out over all nodes",
        "Shorten the travel times, or set run_out in [period]",
    )
    # A measure stays at its nodes, though a scenario may give another node a demand.
    pinned = zip(measured, measures, strict=True)
    measured = [one.model_copy(update={"at": list(measure.at)}) for one, measure in pinned]
    built: dict[str, Case] = {}
    for place, changes in scenarios:
        with within(place):
            case = _build_scenario(base, changes, ordered, measured, forecasts, timeline)
        if case.name in built:
            raise CaseError(f"two scenarios are named {quote(case.name)}. Rename one")
        built[case.name] = case
    files = tuple(dict.fromkeys(path.absolute() for path in sources.files))
    each = {name: replace(case, files=files) for name, case in built.items()}
    return replace(base, scenarios=each, files=files)


def _list_sections(given: Any, section: str, limit: int) -> list[tuple[str, Mapping[str, Any]]]:
    """List each [[section]], with what a message should call it."""
    if not isinstance(given, list | tuple) or not all(isinstance(one, Mapping) for one in given):
        raise CaseError(f"{section}: must be a list of tables. Start each with [[{section}]]")
    check_limit(len(given), limit, f"[[{section}]] tables", "Split the case")
    return [
        (f"{section} {quote(one['name']) if isinstance(one.get('name'), str) else number}", one)
        for number, one in enumerate(given, start=1)
    ]


def _check_sections(keys: schema.CaseKeys, model: type[Section]) -> list[Section]:
    checked, tables = [], getattr(keys, model.section)
    for place, given in _list_sections(tables, model.section, schema.MAX_NODES):
        with within(place):
            checked.append(check_keys(model, given))
    return checked


def _check_nodes(keys: schema.CaseKeys) -> list[NodeKeys]:
    nodes: list[NodeKeys] = [
        *_check_sections(keys, schema.ReservoirKeys),
        *_check_sections(keys, schema.ControlPointKeys),
    ]
    if not nodes:
        raise CaseError("the case has no nodes. Add a [[reservoir]] or a [[control_point]]")
    nodes += _check_sections(keys, schema.WithdrawalKeys)
    check_limit(len(nodes), schema.MAX_NODES, "nodes", "Split the case")
    return nodes


def _check_known(kind: str, known: Sequence[str]) -> None:
    if kind not in known:
        raise CaseError(f"cannot be {quote(kind)}. {suggestion(kind, known)}")


def check_kind(kind: str, nodes: Sequence[Node], measures: Sequence[Measure] = ()) -> None:
    """Check that a built-in kind, a term of `weighted` or a measure can score these nodes."""
    _check_known(kind, [*schema.KINDS, "spill", "target", *(one.name for one in measures)])
    if (needs := _NEEDS.get(kind)) and all(getattr(node, needs, None) is None for node in nodes):
        holder = "node" if needs == "demand" else "reservoir"
        raise CaseError(f'"{kind}" needs {needs} on a {holder}. Add it')


def _check_objective(
    objective: Scoring, nodes: Sequence[Node], measures: Sequence[Measure]
) -> Scoring:
    with within("objective.kind"):
        check_kind(objective.kind, nodes, measures)
    if objective.limits == "penalty" and objective.kind != "weighted":
        raise CaseError('objective.limits: "penalty" is only for kind = "weighted". Use "repair"')
    if (objective.first_storage_weight == 0) != (objective.last_storage_weight == 0):
        raise CaseError(
            "objective: the storage weight grows by a constant factor from first_storage_weight "
            "to last_storage_weight. Make both above 0, or both 0"
        )
    return objective


def _build_scenario(
    base: Case,
    changes: Mapping[str, Any],
    ordered: Sequence[NodeKeys],
    measured: Sequence[MeasureKeys],
    forecasts: Forecasts,
    timeline: Timeline,
) -> Case:
    name = changes.get("name")
    if not isinstance(name, str) or not name.strip() or "\0" in name:
        raise CaseError('it needs a name in quotes, as in name = "low target"')
    by_name: dict[str, Any] = {one.name: one for one in (*ordered, *measured)}
    objective = base.objective
    for key, given in changes.items():
        if key == "objective":
            with within(key):
                weights = check_keys(schema.WeightKeys, given)
            objective = replace(objective, **weights.model_dump(exclude_unset=True))
        elif key in by_name:
            with within(by_name[key].place):
                by_name[key] = _change(by_name[key], given)
        elif key != "name":
            known = suggestion(str(key), [*by_name, "objective"])
            raise CaseError(f"unknown node{' or measure' * bool(measured)} {quote(key)}. {known}")
    nodes, measures = ([by_name[one.name] for one in each] for each in (ordered, measured))
    parts = _build_parts(nodes, measures, forecasts, timeline)
    objective = _check_objective(objective, parts["nodes"], parts["measures"])
    return replace(base, name=name, objective=objective, **parts)


def _build_parts(
    ordered: Sequence[NodeKeys],
    measured: Sequence[MeasureKeys],
    forecasts: Forecasts,
    timeline: Timeline,
) -> dict[str, Any]:
    """Build the fields of a `Case` that hold its series."""
    sources = forecasts.sources
    nodes, readings = build_nodes(ordered, sources, forecasts.build(ordered, timeline), timeline)
    measures, more = build_measures(measured, nodes, sources, timeline)
    later = build_later(ordered, measured, nodes, sources, timeline)
    return {"nodes": nodes, "measures": measures, "later": later, "readings": readings + more}


def _change(keys: Section, given: Any) -> Section:
    if not isinstance(given, Mapping):
        example = "at_most = 5" if isinstance(keys, MeasureKeys) else "inflow = [5, 9]"
        raise CaseError(f"must be a table such as {{ {example} }}, not {quote(given)}")
    fields = keys.fields_by_key()
    for key in given:
        if key in fields and key not in _CHANGEABLE:
            what = "numbers and series"
            what = "a measure's series and bounds" if isinstance(keys, MeasureKeys) else what
            raise CaseError(f"{key}: a scenario changes only {what}. Use another case")
    required = {name for name, field in type(keys).model_fields.items() if field.is_required()}
    changed = check_keys(type(keys), keys.model_dump(include=required, by_alias=True) | dict(given))
    update = {key: getattr(changed, key) for key in given}
    if isinstance(keys, MeasureKeys) and keys.targets and update.get("targets"):
        update["targets"] = keys.targets | update["targets"]
    replaced = chain(*(group for group in _RIVALS if update.keys() & group))
    return keys.model_copy(update=dict.fromkeys(replaced) | update)
