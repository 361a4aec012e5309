"""How the CPU time and peak memory of `load_case` grow with the rows of a 15-minute record.

python benchmarks/reading.py [OTHER_CHECKOUT]

With another checkout of jaxde, the two read the longest records in turns.
"""

import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from jaxde.reservoir import load_case

# Two years and twenty.
ROWS = (70_000, 700_000)
FORMS = {
    "ISO, commas": {"date_format": "%Y-%m-%dT%H:%M"},
    "Day first, decimal commas": {"date_format": "%d.%m.%Y %H:%M", "sep": ";", "decimal": ","},
    "Spaces": {"date_format": "%Y%m%d%H%M%S", "sep": " "},
}
ONE_LOAD = """
import json, sys, time
from jaxde.reservoir import load_case
start = time.process_time()
load_case(json.loads(sys.argv[1]))
print(time.process_time() - start)
"""


def saved_case(path: Path, rows: int, form: dict[str, str]) -> dict:
    times = pd.date_range("2000-01-01", periods=rows, freq="15min", name="time")
    flows = np.random.default_rng(0).lognormal(6, 1, rows).round(2)
    pd.Series(flows, times, name="flow").to_csv(path, **form)
    case = {
        "units": {"flow": "m3/s", "volume": "MCM"},
        "control_point": [{"name": "river", "inflow": {"file": str(path)}}],
    }
    np.testing.assert_array_equal(load_case(case).nodes[0].inflow, flows)
    return case


def cpu_seconds(case: dict, loads: int) -> float:
    start = time.process_time()
    for _ in range(loads):
        load_case(case)
    return (time.process_time() - start) / loads


def peak_bytes(case: dict) -> int:
    """The most that Python and NumPy hold at once."""
    tracemalloc.start()
    load_case(case)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def time_ratio(case: dict, other: str) -> str:
    """This checkout's time over the other's, each in a process of its own."""
    command = [sys.executable, "-c", ONE_LOAD, json.dumps(case)]
    checkouts = [Path(__file__).parents[1], other] * 5
    runs = [subprocess.run(command, cwd=at, capture_output=True, check=False) for at in checkouts]
    if any(run.returncode for run in runs):
        return "refused"
    ours, theirs = np.median(np.reshape([float(run.stdout) for run in runs], (-1, 2)), axis=0)
    return f"× {ours / theirs:.2f}"


def main() -> None:
    print("| Form | Rows | CPU time | Peak memory |")
    print("|---|---:|---:|---:|")
    with tempfile.TemporaryDirectory() as folder:
        for name, form in FORMS.items():
            cases = {rows: saved_case(Path(folder) / f"{rows}.csv", rows, form) for rows in ROWS}
            # The sizes take turns of equal length, so that a busy machine slows both alike.
            turns = [[cpu_seconds(cases[rows], ROWS[1] // rows) for rows in ROWS] for _ in range(4)]
            seconds, peaks = np.mean(turns, axis=0), [peak_bytes(cases[rows]) for rows in ROWS]
            for rows, taken, peak in zip(ROWS, seconds, peaks, strict=True):
                print(f"| {name} | {rows:,} | {taken:.2f} s | {peak / 1e6:.1f} MB |")
            slower, larger = seconds[1] / seconds[0], peaks[1] / peaks[0]
            print(f"| {name} | × {ROWS[1] // ROWS[0]} | × {slower:.1f} | × {larger:.1f} |")
            for other in sys.argv[1:]:
                print(f"| {name} | Against the other | {time_ratio(cases[ROWS[1]], other)} | |")


if __name__ == "__main__":
    main()
