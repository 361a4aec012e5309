"""python -m experiments.cec [CHECK ...]"""

import argparse
import gc
import sys
from pathlib import Path

from experiments.cec.checks import CHECKS, LEVEL, corrected, measured
from experiments.cec.published import PUBLISHED_RUNS

_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


def _arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m experiments.cec",
        description="Test the modern variants against their authors' results and minionpy's.",
    )
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=f"of {', '.join(CHECKS)} (all)")
    parser.add_argument("--functions", nargs="+", type=int, metavar="N", help="only these")
    parser.add_argument("--runs", type=int, default=PUBLISHED_RUNS, help="seeds (%(default)s)")
    parser.add_argument("--data", type=Path, default=_DATA, help="holds the folder published/")
    parser.add_argument("--out", type=Path, help="a folder for each check's table and runs")
    arguments = parser.parse_args(argv)
    arguments.checks = arguments.checks or list(CHECKS)
    if arguments.runs < 2:
        parser.error("--runs must be at least 2")
    for name in arguments.checks:
        if name not in CHECKS:
            parser.error(f"unknown check {name!r}; choose from {', '.join(CHECKS)}")
        last = 28 if CHECKS[name].year == 2013 else 30
        if not all(1 <= number <= last for number in arguments.functions or ()):
            parser.error(f"--functions must be from 1 to {last} for {name}")
        if CHECKS[name].algorithm == "lsrtde" and 2 in (arguments.functions or ()):
            parser.error(f"--functions cannot have 2 for {name}, whose authors did not run it")
        if CHECKS[name].against_authors and not (arguments.data / "published").is_dir():
            parser.error(f"{arguments.data / 'published'} is missing; give its parent as --data")
    return arguments


def main(argv: list[str] | None = None) -> None:
    arguments = _arguments(argv)
    for name in arguments.checks:
        check, rows = CHECKS[name], []
        check = check._replace(functions=tuple(sorted({*(arguments.functions or check.functions)})))
        store = arguments.out and arguments.out / name
        for row in measured(check, arguments.data, arguments.runs, store):
            rows.append(row)
            print(f"{name} F{row['function']}: p = {row['p']:.3g}", file=sys.stderr, flush=True)
        table = corrected(rows)
        print(f"\n{name} on CEC {check.year}, D = {check.variables}, {arguments.runs} runs")
        print(table.to_string(float_format="{:.4g}".format))
        print(f"{table['differs'].sum()} of {len(table)} differ at {LEVEL:.0%}", flush=True)
        if arguments.out:
            arguments.out.mkdir(parents=True, exist_ok=True)
            table.to_csv(arguments.out / f"{name}.csv")


if __name__ == "__main__":
    # The reference functions take lists, and looking for cycles among those doubles the time.
    gc.disable()
    main()
