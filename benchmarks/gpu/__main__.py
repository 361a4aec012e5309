"""Counts a generation's kernel launches, waits, bytes and memory, and fails if a cap is passed.

python -m benchmarks.gpu [--gpu T4|A100] [--headline] [--peers] [--kernels] [PROGRAM ...]

It needs no GPU, but jax-cuda12-plugin and jax-cuda12-pjrt in JAX's version, and
nvidia-cuda-nvcc-cu12.
"""

import argparse
import os
import sys

os.environ |= {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"}
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import jax

from benchmarks.gpu.compiling import Counts
from benchmarks.gpu.programs import HEADLINE, OTHERS, PEERS, Program
from benchmarks.gpu.targets import A100, T4


def passed_caps(program: Program, counts: Counts) -> list[str]:
    measures = {
        "launches": (counts.generation.launches, program.launches),
        "waits": (counts.generation.waits, None if program.launches is None else 0),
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
        print(
            "| Program | Runs | Launches | Waits | Bytes an evaluation | MB | Estimated µs | Compiling, s |"
        )
        print("|---" + "|--:" * 7 + "|")
        for name in names:
            counts = every[name].count(target)
            print(
                f"| {name} | {counts.runs:,} | {counts.generation.launches:,} "
                f"| {counts.generation.waits} | {counts.bytes_an_evaluation:,.0f} "
                f"| {counts.memory_bytes / 1e6:,.1f} | {counts.estimated_seconds(target) * 1e6:,.0f} "
                f"| {counts.compile_seconds:.0f} |",
                flush=True,
            )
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
