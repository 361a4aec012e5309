"""Three of Pywr's example models, run by Pywr from its own files and by jaxde as cases.

python -m experiments.pywr_flows FOLDER

FOLDER is Pywr's source distribution, unpacked, and Pywr must be installed.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cases import pywr_examples as examples
from jaxde import reservoir

# Pywr's nodes for which jaxde has a lake's column, and no node of the same name.
_ELSEWHERE = {
    "compensation1": ("reservoir1", "release"),
    "compensation2": ("reservoir2", "release"),
    "evaporation": ("reservoir1", "evaporation"),
    "reservoir1": ("reservoir1", "storage"),
    "reservoir2": ("reservoir2", "storage"),
}
Series = dict[str, np.ndarray]


def run_jaxde(example: examples.Example) -> Series:
    """Each flow and storage, by the name of Pywr's node."""
    table = reservoir.simulate(example.case, rule=example.rule).table
    places = {name: (name, "release") for name in table["node"].unique()} | _ELSEWHERE
    return {
        name: table.loc[table["node"] == node, column].to_numpy()
        for name, (node, column) in places.items()
        if column in table and node in set(table["node"])
    }


def run_pywr(path: Path, river: pd.Series | None, changes: dict[str, Any]) -> Series:
    """Run a model's file with these parameters changed, and on this `river` if one is given."""
    from pywr.model import Model
    from pywr.nodes import Storage
    from pywr.recorders import NumpyArrayNodeRecorder, NumpyArrayStorageRecorder

    data = json.loads(path.read_text())
    for name, keys in changes.items():
        data["parameters"][name] |= keys
    with tempfile.TemporaryDirectory() as folder:
        if river is not None:
            river.to_csv(file := Path(folder) / "river.csv")
            data["parameters"]["flow_cumecs"]["url"] = str(file)
            data["timestepper"] |= {"start": str(river.index[0]), "end": str(river.index[-1])}
        model = Model.load(data, path=str(path.parent))
    recorders = {
        node.name: (
            NumpyArrayStorageRecorder if isinstance(node, Storage) else NumpyArrayNodeRecorder
        )(model, node)
        for node in model.nodes
    }
    model.run()
    return {name: np.array(recorder.data) for name, recorder in recorders.items()}


def list_runs(folder: Path) -> Iterator[tuple[str, examples.Example, Series]]:
    """Each run's title, its case, and what Pywr gives."""
    file = folder / "examples/data/thames_stochastic_flow.gz"
    record = pd.read_csv(file, index_col="Date", parse_dates=True)["flow"]
    for title, river in (("Pywr's record", None), ("the drought", examples.drought())):
        flows = record if river is None else river
        found = run_pywr(folder / "examples/thames/thames.json", river, {})
        for at, growth in enumerate(examples.GROWTHS):
            own = {name: series[:, at] for name, series in found.items()}
            case = examples.thames(flows[: len(own["abs1"])], growth)
            yield f"thames, demand x {growth}, on {title}", case, own
        for curve in (0, 0.6):
            changes = {"control_curve": {"values": [curve] * 12}}
            found = run_pywr(folder / "examples/two_reservoir/two_reservoir.json", river, changes)
            case = examples.two_reservoir(flows, curve)
            yield f"two_reservoir, curve at {curve}, on {title}", case, found
    found = run_pywr(folder / "tests/models/reservoir_evaporation.json", None, {})
    yield "reservoir_evaporation", examples.reservoir_evaporation(), found


def main(folder: str) -> None:
    for title, example, theirs in list_runs(Path(folder)):
        ours = run_jaxde(example)
        steps = len(ours["reservoir1"])
        print(f"{title}: {steps:,} steps")
        for name in sorted(ours.keys() & theirs.keys()):
            expected = theirs[name].ravel()[:steps]
            apart = np.abs(ours[name] - expected)
            print(
                f"  {name:14} differs by at most {apart.max():.1e}, and in {np.sum(apart > 1e-6)} "
                f"steps by more than 1e-6. Pywr's mean is {expected.mean():.12g}, and its least "
                f"{expected.min():.6g}"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
