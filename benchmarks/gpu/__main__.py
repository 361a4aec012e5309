"""Counts a generation's kernel launches, waits, bytes and memory, and fails if a cap is passed.

python -m benchmarks.gpu [--gpu T4|A100] [--headline] [--peers] [--kernels] [PROGRAM ...]

It needs no GPU, but jax-cuda12-plugin and jax-cuda12-pjrt in JAX's version, and
nvidia-cuda-nvcc-cu12.
"""

import argparse
import math
import os
import sys

os.environ |= {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"}
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import jax

from benchmarks.gpu.compiling import Counts
from benchmarks.gpu.programs import HEADLINE, OTHERS, PEERS, Program
from benchmarks.gpu.targets import A100, T4

_COLUMNS = {
    "Runs": lambda counts, _: counts.runs,
    "Launches": lambda counts, _: counts.generation.launches,
    "Waits": lambda counts, _: counts.generation.waits,
    "Bytes an evaluation": lambda counts, _: counts.bytes_an_evaluation,
    "MB": lambda counts, _: math.ceil(counts.memory_bytes / 1e6),
    "Estimated µs": lambda counts, target: counts.estimated_seconds(target) * 1e6,
    "Compiling, s": lambda counts, _: counts.compile_seconds,
}
# Older compilers fuse fewer of a flood's steps into one kernel.
_ALLOWANCE = 1 if jax.__version_info__ >= (0, 10) else 1.7


def passed_caps(program: Program, counts: Counts) -> list[str]:
    most = program.launches and round(_ALLOWANCE * program.launches)
    measures = {
        "launches": (counts.generation.launches, most),
        "waits": (counts.generation.waits, None if program.launches is None else program.waits),
        "bytes an evaluation": (counts.bytes_an_evaluation, program.bytes_an_evaluation),
    }
    return [
        f"{found:,.0f} {measure}, where the cap is {cap:,}"
        for measure, (found, cap) in measures.items()
        if cap is not None and found > cap
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("programs", nargs="*", metavar="PROGRAM")
    parser.add_argument("--gpu", choices=["T4", "A100"], help="by default, both")
    parser.add_argument("--headline", action="store_true", help="only the first few programs")
    parser.add_argument("--peers", action="store_true", help="mutax and evosax too")
    parser.add_argument("--kernels", action="store_true", help="list each program's kernels")
    asked, failures = parser.parse_args(), []
    every = HEADLINE | OTHERS | PEERS
    if unknown := [name for name in asked.programs if name not in every]:
        parser.error(f"there is no program {unknown[0]!r}, only {', '.join(map(repr, every))}")
    if not (names := asked.programs):
        names = [*HEADLINE, *(() if asked.headline else OTHERS), *(PEERS if asked.peers else ())]
    for target in (one for one in (T4, A100) if asked.gpu in (None, one.name)):
        print(f"\nCompiled for a {target.name} by jax {jax.__version__}. Nothing is run.\n")
        print("| Program", *_COLUMNS, sep=" | ", end=" |\n")
        print("|---" + "|--:" * len(_COLUMNS) + "|")
        for name in names:
            counts = every[name].count(target)
            cells = (f"{column(counts, target):,.0f}" for column in _COLUMNS.values())
            print(f"| {name}", *cells, sep=" | ", end=" |\n", flush=True)
            for instruction, repeats, size in counts.generation.kernels if asked.kernels else ():
                print(
                    f"{repeats:6} × {size:13,} bytes  {instruction.name} {instruction.shape[:60]}"
                )
            failures += [
                f"{name}, {target.name}: {cap}" for cap in passed_caps(every[name], counts)
            ]
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
