"""How the CPU time and peak memory of `load_case` grow with the rows of a 15-minute record.

python benchmarks/reading.py
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from jaxde.reservoir.case.loading import load_case

# Two years and twenty.
ROWS = (70_000, 700_000)
FORMS = {
    "ISO, commas": {"date_format": "%Y-%m-%dT%H:%M"},
    "Day first, decimal commas": {"date_format": "%d.%m.%Y %H:%M", "sep": ";", "decimal": ","},
}


def saved_case(path: Path, rows: int, form: dict[str, str]) -> dict:
    times = pd.date_range("2000-01-01", periods=rows, freq="15min", name="time")
    flows = np.random.default_rng(0).lognormal(6, 1, rows).round(2)
    pd.Series(flows, times, name="flow").to_csv(path, **form)
    case = {
        "units": {"flow": "m3/s", "volume": "MCM"},
        "control_point": [{"name": "river", "inflow": {"file": path}}],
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


if __name__ == "__main__":
    main()
