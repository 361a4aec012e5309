"""One stored tile: an `.npz` file that is read and written a block at a time.

A zip file has one checksum for each array, and one directory. So that a wrong byte costs one run
and not all, each run has a checksum too, and the first array says where the others lie.
"""

import errno
import io
import json
import math
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache, lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from jaxde.solver.traces import TRACE_COLUMN
from jaxde.study.results import FIELDS, FRONT_FIELDS, RUN
from jaxde.study.store.disk import Doubt, Reader, retry

Columns = dict[str, np.ndarray]
# The name, type and shape of what each array holds for one run.
Kind = tuple[tuple[str, str, tuple[int, ...]], ...]

_CHECKSUM = "checksum"
_MARK = b"jaxde layout "
_HEAD_BYTES = 4096
_BLOCK_BYTES = 2**21


class Part(NamedTuple):
    """Runs of one kind, on the disk or in memory."""

    kind: Kind
    runs: int
    read: Callable[[str, slice], np.ndarray]

    def spans(self) -> Iterator[slice]:
        step = _block_runs(self.kind)
        return (slice(at, min(at + step, self.runs)) for at in range(0, self.runs, step))

    def blocks(self) -> Iterator[tuple[Columns, np.ndarray]]:
        """Read some runs at a time, and say which of them are intact."""
        names = _names([name for name, _, _ in self.kind])
        for span in self.spans():
            columns = {name: self.read(name, span) for name in names}
            yield columns, _checksums(columns) == self.read(_CHECKSUM, span)


class Contents(NamedTuple):
    """An open tile. One of which nothing can be read has no parts."""

    parts: list[Part]
    size: int
    sources: Sequence[str] = ()
    in_memory: bool = False
    checksum: int = 0


class Summary(NamedTuple):
    size: int
    kinds: frozenset[Kind]
    sources: Sequence[str]
    runs: int
    lost: int = 0

    @property
    def is_damaged(self) -> bool:
        return bool(self.lost) or not self.kinds


def _names(present: Collection[str]) -> tuple[str, ...]:
    """The arrays of a run, in the order of its checksum."""
    more = sorted(name for name in present if name.startswith(("standard_error", TRACE_COLUMN)))
    return *RUN, *(FRONT_FIELDS if "front" in present else FIELDS), *more


def part_of(columns: Columns) -> Part:
    arrays = {name: columns[name] for name in _names(columns)}
    arrays = {_CHECKSUM: _checksums(arrays)} | arrays
    forms = ((name, array.dtype.str, array.shape[1:]) for name, array in arrays.items())
    # The widest comes last, so that a file cut short keeps the most runs whole.
    kind = tuple(sorted(forms, key=lambda form: _run_bytes(*form[1:])))
    return Part(kind, len(arrays["seed"]), lambda name, span: arrays[name][span])


@contextmanager
def open_tile(path: Path) -> Iterator[Contents]:
    with closing(Reader(path)) as reader:
        yield _read_by_layout(reader) or _read_by_directory(reader)


def scan(path: Path, take: Callable[[Columns], None] | None = None) -> Summary:
    """Check a whole tile. `take` is given its intact runs, some of them perhaps twice."""
    doubt = Doubt(path)

    def attempt() -> Summary:
        lost = 0
        with open_tile(path) as tile:
            damage = tile.checksum
            for columns, intact in (block for part in tile.parts for block in part.blocks()):
                if take:
                    take({name: column[intact] for name, column in columns.items()})
                lost += int(np.count_nonzero(~intact))
                damage = zlib.crc32(intact.tobytes(), damage)
        kinds, runs = frozenset(part.kind for part in tile.parts), sum(p.runs for p in tile.parts)
        summary = Summary(tile.size, kinds, tile.sources, runs, lost)
        if summary.is_damaged:
            doubt.confirm((tile.size, damage))
        return summary

    return retry(attempt)


def write(
    file: BinaryIO, chosen: Sequence[tuple[Part, np.ndarray]], sources: Sequence[str] = ()
) -> Summary:
    """Write the runs that each part's mask has, in place of the tiles named in `sources`."""
    by_kind = defaultdict(list)
    for part, mask in chosen:
        if mask.any():
            by_kind[part.kind].append((part, mask))
    counts = {kind: sum(int(mask.sum()) for _, mask in same) for kind, same in by_kind.items()}
    members, layout, end = [], [], 0
    # jaxde 0.1 reads only the first kind, so that is the one with the most runs.
    for number, kind in enumerate(sorted(counts, key=counts.__getitem__, reverse=True)):
        runs, starts = counts[kind], {}
        for name, dtype, shape in kind:
            member, header = _member(name, number), _header(dtype, (runs, *shape))
            starts[name] = end + _entry_bytes() + len(member) + len(header)
            end = starts[name] + runs * _run_bytes(dtype, shape)
            members.append((member, header, starts[name], name, by_kind[kind]))
        layout.append({"kind": kind, "runs": runs, "starts": starts})
    text = json.dumps({"sources": list(sources), "parts": layout}).encode()
    text = b"%b%08x%08x%b" % (_MARK, zlib.crc32(text), len(text), text)
    with zipfile.ZipFile(file, "w") as archive:
        with archive.open("layout.npy", "w", force_zip64=True) as entry:
            entry.write(_header(f"|S{len(text)}", ()) + text)
            base = file.tell()
        for member, header, start, name, same in members:
            with archive.open(member, "w", force_zip64=True) as entry:
                entry.write(header)
                # zipfile takes a failed seek for a stream, which it lays out in another way.
                if file.tell() != base + start:
                    raise OSError(errno.EIO, "the disk cannot seek")
                for part, mask in same:
                    for span in part.spans():
                        entry.write(part.read(name, span)[mask[span]].tobytes())
    return Summary(file.tell(), frozenset(counts), sources, sum(counts.values()))


def _read_by_layout(reader: Reader) -> Contents | None:
    head = reader.read(0, _HEAD_BYTES)
    try:
        at = head.index(_MARK) + len(_MARK)
        checksum, length = int(head[at : at + 8], 16), int(head[at + 8 : at + 16], 16)
    except ValueError:
        return None
    text = reader.read(at + 16, length)
    if not text or zlib.crc32(text) != checksum:
        return None

    def on_disk(kind: list, runs: int, starts: dict[str, int]) -> Part:
        forms = {name: (dtype, tuple(shape)) for name, dtype, shape in kind}

        def read(name: str, span: slice) -> np.ndarray:
            dtype, shape = forms[name]
            each, count = _run_bytes(dtype, shape), span.stop - span.start
            found = reader.read(at + 16 + length + starts[name] + span.start * each, count * each)
            # Runs beyond the end of a file that was cut short then fail their checksums.
            return np.frombuffer(found.ljust(count * each, b"\0"), dtype).reshape(count, *shape)

        return Part(tuple((name, *form) for name, form in forms.items()), runs, read)

    layout = json.loads(text)
    parts = [on_disk(part["kind"], part["runs"], part["starts"]) for part in layout["parts"]]
    return Contents(parts, reader.size, layout["sources"])


def _read_by_directory(reader: Reader) -> Contents:
    """Read a tile by the zip's directory: one from jaxde 0.1, or whose layout is damaged."""
    whole = reader.read(0, reader.size)
    parts: list[Part] = []

    def load(archive: zipfile.ZipFile, name: str) -> np.ndarray:
        # `np.load` alone would skip the checksum of an array whose header makes it shorter.
        return np.load(io.BytesIO(archive.read(_member(name, len(parts)))), allow_pickle=False)

    try:
        with zipfile.ZipFile(io.BytesIO(whole)) as archive:
            while not parts or _member("seed", len(parts)) in archive.namelist():
                # A run's `x` is a table only beside a front, whose own entry may be the damage.
                present = {member.partition(".")[0] for member in archive.namelist()} - {"front"}
                present = {one for one in present if _member(one, len(parts)) in archive.namelist()}
                names = _names(present | ({"front"} if load(archive, "x").ndim > 2 else set()))
                parts.append(part_of({name: load(archive, name) for name in names}))
    except MemoryError:
        raise
    except Exception:
        # No disk is involved here, so whatever goes wrong is in the bytes.
        return Contents([], reader.size, checksum=zlib.crc32(whole))
    return Contents(parts, reader.size, in_memory=True)


def _checksums(columns: Columns) -> np.ndarray:
    each = (np.ascontiguousarray(column) for column in columns.values())
    rows = np.hstack([column.reshape(len(column), -1).view(np.uint8) for column in each])
    return np.fromiter(map(zlib.crc32, rows), np.uint32, len(rows))


@cache
def _block_runs(kind: Kind) -> int:
    return max(1, _BLOCK_BYTES // sum(_run_bytes(dtype, shape) for _, dtype, shape in kind))


@cache
def _run_bytes(dtype: str, shape: tuple[int, ...]) -> int:
    return np.dtype(dtype).itemsize * math.prod(shape)


def _member(name: str, part: int) -> str:
    return f"{name}.{part}.npy" if part else f"{name}.npy"


@lru_cache
def _header(dtype: str, shape: tuple[int, ...]) -> bytes:
    header, fields = io.BytesIO(), {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


@cache
def _entry_bytes() -> int:
    """What zipfile writes before each array, besides its name."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive, archive.open("x", "w", force_zip64=True):
        return file.tell() - len("x")
