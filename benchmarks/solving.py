"""`jaxde solve` with its defaults as a whole process, from a cold cache.

python -m benchmarks.solving [CASE ...]
"""

import json
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.machine import description, whole_process, with_cache_in
from cases.networks import branching
from jaxde.reservoir import bundled_cases

_FOR_RULES_OR_FORECASTS = ("dry-valley", "storm-forecasts")
_GENERATED = [(5, 36, "weighted"), (5, 36, "peak"), (20, 168, "weighted")]


def as_toml(value) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(part)}" for key, part in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value)


def main() -> None:
    print(description())
    print("| Case | Objective | The search's gap | Feasible | Seconds | GB |")
    print("|---|--:|--:|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        generated = []
        for size in _GENERATED:
            generated.append(Path(folder, "{}x{}-{}.toml".format(*size)))
            lines = (f"{key} = {as_toml(value)}\n" for key, value in branching(*size).items())
            generated[-1].write_text("".join(lines))
        recorded = sorted(Path(__file__).resolve().parents[2].glob("shared/data/cases/*.toml"))
        floods = [name for name in bundled_cases() if name not in _FOR_RULES_OR_FORECASTS]
        for case in sys.argv[1:] or [*floods, *recorded, *generated]:
            cache = with_cache_in(tempfile.mkdtemp(dir=folder))
            command = [sys.executable, "-m", "jaxde", "solve", case, "--json", "--out", folder]
            seconds, memory, printed = whole_process(command, env=os.environ | cache)
            found = json.loads(printed)
            gap = "none" if found["search_gap"] is None else f"{found['search_gap']:.0e}"
            print(
                f"| {Path(case).stem} | {found['objective']:.10g} | {gap} | {found['feasible']} "
                f"| {seconds:.0f} | {memory:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
