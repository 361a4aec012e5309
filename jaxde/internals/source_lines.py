"""The line of the user's from which a traced operation came."""

import sysconfig
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import jax

_JAX, _JAXDE = Path(jax.__file__).parent, Path(__file__).parents[1]
_INSTALLED = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]


class SourceLine(NamedTuple):
    file: str
    number: int


def find_source(path: Sequence[Any]) -> tuple[SourceLine | None, str]:
    """Where the last equation of `path`, within the others, was written, and its name there.

    The line is None if jaxde wrote it. It is a library's only if the user has none on the way.
    """
    lines: list[SourceLine] = []
    for equation in path:
        lines = [*_list_callers(equation), *lines]
        # JAX traces a function of its own once, so the lines within it are of its first caller.
        if equation.primitive.name == "jit" and _is_jaxs(equation.params["jaxpr"]):
            name = equation.params["name"].strip("_")
            break
    else:
        name = path[-1].primitive.name
    own = [line for line in lines if not _lies_in(line.file, *_INSTALLED)]
    return next(iter(own or lines), None), name


def _is_jaxs(called: Any) -> bool:
    return _lies_in(getattr(called, "jaxpr", called).debug_info.func_filename or "", _JAX)


def _list_callers(equation: Any) -> Iterator[SourceLine]:
    """The lines between jaxde and JAX, the innermost first."""
    stack = equation.source_info.traceback
    lines = (SourceLine(one.file_name, one.line_num) for one in (stack.frames if stack else ()))
    inner = takewhile(lambda line: not _lies_in(line.file, _JAXDE), lines)
    return (line for line in inner if not _lies_in(line.file, _JAX))


def _lies_in(file: str, *folders: Path) -> bool:
    return any(Path(file).is_relative_to(folder) for folder in folders)
