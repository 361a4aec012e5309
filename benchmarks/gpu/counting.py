"""Counts the work in the optimised HLO that XLA's GPU compiler prints."""

import math
import re
from typing import NamedTuple

_NO_LAUNCH = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
_NO_LAUNCH |= {"after-all", "add-dependency", "copy-done", "async-done"}
_PARTIAL_READS = {"slice", "dynamic-slice", "gather"}
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(?:, (.*))?")
_ARRAY = re.compile(r"(pred|[a-z]+\d+)\[([\d,]*)\]")


class Instruction(NamedTuple):
    name: str
    shape: str
    kind: str
    inside: str
    attributes: str

    @property
    def operands(self) -> list[str]:
        return re.findall(r"%([\w.-]+)", self.inside)

    @property
    def called(self) -> list[str]:
        return re.findall(r"%([\w.-]+)", self.attributes.partition("control-predecessors")[0])

    @property
    def arrays(self) -> list[tuple[str, int]]:
        found = _ARRAY.findall(self.shape)
        return [(kind, math.prod(map(int, re.findall(r"\d+", dims)))) for kind, dims in found]

    @property
    def bytes(self) -> int:
        bits = {kind: int(re.sub(r"\D", "", kind) or 8) for kind, _ in self.arrays}
        return sum(bits[kind] * size // 8 for kind, size in self.arrays)


Computation = dict[str, Instruction]


class Kernel(NamedTuple):
    instruction: Instruction
    repeats: int
    bytes: int


class Generation(NamedTuple):
    """One pass of a loop. The wait for that loop's own condition is not among its `waits`."""

    kernels: list[Kernel]
    waits: int

    @property
    def launches(self) -> int:
        return sum(kernel.repeats for kernel in self.kernels)

    @property
    def bytes(self) -> int:
        return sum(kernel.repeats * kernel.bytes for kernel in self.kernels)


class Module:
    def __init__(self, text: str) -> None:
        self._computations: dict[str, Computation] = {}
        for line in re.sub(r"/\*.*?\*/", "", text).splitlines():
            if heading := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
                current = self._computations[heading[2]] = {}
            elif found := _INSTRUCTION.fullmatch(line):
                current[found[1]] = Instruction(*found.groups(""))

    def generation(self, scope: str = "") -> Generation:
        """A pass of the loop that moves the most bytes, among those traced within `scope`."""
        loops = [
            one
            for computation in self._computations.values()
            for one in computation.values()
            if one.kind == "while" and scope in one.attributes
        ]
        return max((self._of_all(loop.called) for loop in loops), key=lambda one: one.bytes)

    def _of_all(self, names: list[str]) -> Generation:
        parts = [
            self._of(one, self._computations[name])
            for name in names
            for one in self._computations[name].values()
        ]
        kernels = [kernel for part in parts for kernel in part.kernels]
        return Generation(kernels, sum(part.waits for part in parts))

    def _of(self, one: Instruction, around: Computation) -> Generation:
        if one.kind in _NO_LAUNCH:
            return Generation([], 0)
        if one.kind == "call":
            return self._of_all(one.called)
        if one.kind == "conditional":
            branches = (self._of_all([name]) for name in one.called)
            longest = max(branches, key=lambda branch: branch.launches)
            return longest._replace(waits=longest.waits + 1)
        if one.kind != "while":
            calls_back = one.kind == "custom-call" and "callback" in one.attributes
            return Generation([Kernel(one, 1, self._moved(one, around))], int(calls_back))
        known = re.search(r'"known_trip_count":\{"n":"(\d+)"', one.attributes)
        if known is None:
            # Its length is not known, so one pass stands for it.
            once = self._of_all(one.called)
            return once._replace(waits=once.waits + 1)
        trips, body = int(known[1]), self._of_all(re.findall(r"body=%([\w.-]+)", one.attributes))
        kernels = [kernel._replace(repeats=kernel.repeats * trips) for kernel in body.kernels]
        return Generation(kernels, body.waits * trips)

    def _moved(self, one: Instruction, around: Computation) -> int:
        """Each operand read once and each result written once, or the part that is touched."""
        inner = self._computations[one.called[0]] if one.kind == "fusion" else around
        work = list(inner.values()) if one.kind == "fusion" else [one]
        given = [i for i in work if i.kind == "parameter"] or [around[n] for n in set(one.operands)]
        results = [inner[n] for n in work[-1].operands] if work[-1].kind == "tuple" else work[-1:]
        return sum(_read(i, work) for i in given) + sum(_written(i, inner) for i in results)


def _read(array: Instruction, work: list[Instruction]) -> int:
    def by(user: Instruction) -> int:
        if user.kind == "bitcast":
            return _read(user, work)
        if user.kind in _PARTIAL_READS and user.operands[0] == array.name:
            return user.bytes
        updated = user.kind == "dynamic-update-slice" and user.operands[0] == array.name
        return 0 if updated else array.bytes

    return min(array.bytes, sum(by(user) for user in work if array.name in user.operands))


def _written(array: Instruction, around: Computation) -> int:
    if array.kind == "bitcast":
        return _written(around[array.operands[0]], around)
    return (around[array.operands[1]] if array.kind == "dynamic-update-slice" else array).bytes
