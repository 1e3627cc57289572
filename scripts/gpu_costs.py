"""The work in a program that XLA has compiled for a GPU, and an estimate of its time on a card.

A kernel takes a launch, and then as long as the slower of its bytes and its arithmetic at the
card's peak rates. Kernels do not overlap, and caches count for nothing. It reads each element that
it needs once, and computes each value once. A loop whose length XLA does not know makes the host
wait for its condition before every turn, and once more at the end.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

LAUNCH_SECONDS = 3e-6  # an empty kernel: forums.developer.nvidia.com/t/233645
READ_BACK_SECONDS = 10e-6  # assumed: a launch, a copy and a wait
SLOW_OPERATIONS = 20  # assumed, for a division, a root or a transcendental function

_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_INSTRUCTION = re.compile(r"\s*(ROOT )?%(\S+) = (.*?) ([a-z][a-z0-9\-]*)\((.*?)\)(, .*)?$")
_ARRAY = re.compile(r"(pred|[a-z]+\d+)\[([\d,]*)\]")
_NAME = re.compile(r"%([^\s,}]+)")

_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "fusion-done"}
_MOVES = _NO_KERNEL | {
    "broadcast", "concatenate", "copy", "dynamic-slice", "dynamic-update-slice", "gather", "iota",
    "pad", "reshape", "reverse", "scatter", "slice", "transpose", "bitcast-convert",
}  # fmt: skip
_SLOW = {
    "acos", "asin", "atan2", "cbrt", "cosine", "divide", "exponential", "exponential-minus-one",
    "log", "log-plus-one", "power", "remainder", "rsqrt", "sine", "sqrt", "tan", "tanh",
}  # fmt: skip
_UPDATES = {"dynamic-update-slice": 1, "scatter": 2}  # in place; which operand is written


class Rates(NamedTuple):
    """A card's peaks, per second."""

    bytes: float
    f64: float
    f32: float
    integer: float


class Array(NamedTuple):
    dtype: str
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def itemsize(self) -> int:
        return 1 if self.dtype == "pred" else int(re.sub(r"\D", "", self.dtype)) // 8


class Instruction(NamedTuple):
    name: str
    arrays: list[Array]
    opcode: str
    operands: list[str]
    attributes: str
    is_root: bool

    def called(self, role: str) -> list[str]:
        found = re.search(rf"\b{role}=(\{{[^}}]*|\S+)", self.attributes)
        return _NAME.findall(found[1]) if found else []

    @property
    def source(self) -> str:
        """The JAX scopes that it was traced in."""
        found = re.search(r'op_name="([^"]*)', self.attributes)
        return found[1] if found else ""

    @property
    def known_turns(self) -> int | None:
        found = re.search(r'known_trip_count":\{"n":"(\d+)', self.attributes)
        return int(found[1]) if found else None


Computation = dict[str, Instruction]  # in order
# For a loop of unknown length: its mean number of turns, each time that it is entered.
Turns = Callable[[Instruction], float]


class Step(NamedTuple):
    """A kernel, or a condition that the host reads back."""

    instruction: Instruction
    times: float
    work: Counter[str]  # of one time, by the fields of `Rates`
    read_back: bool = False

    def seconds(self, rates: Rates) -> Counter[str]:
        """Estimate a step's seconds, by the resource that it waits for."""
        if self.read_back:
            return Counter({"read-backs": self.times * READ_BACK_SECONDS})
        memory, *units = (self.work[unit] / rate for unit, rate in rates._asdict().items())
        limit = "memory" if memory >= sum(units) else "arithmetic"
        busy = max(memory, sum(units))
        return Counter({limit: self.times * busy, "launches": self.times * LAUNCH_SECONDS})


def _instruction(line: str) -> Instruction:
    if not (parts := _INSTRUCTION.match(line)):
        raise ValueError(f"not an instruction: {line[:200]}")
    root, name, kind, opcode, operands, attributes = parts.groups("")
    arrays = [
        Array(dtype, tuple(int(n) for n in shape.split(",") if n))
        for dtype, shape in _ARRAY.findall(kind)
    ]
    return Instruction(name, arrays, opcode, _NAME.findall(operands), attributes, bool(root))


def _terms(instruction: Instruction, operand: Array) -> float:
    """How many elements of an operand go into one of the result."""
    if instruction.opcode == "dot":
        summed = re.search(r"lhs_contracting_dims=\{([\d,]*)", instruction.attributes)
        return math.prod(operand.shape[int(axis)] for axis in summed[1].split(",") if axis)
    if instruction.opcode == "reduce-window":
        return math.prod(
            map(int, re.search(r"size=([\dx]+)", instruction.attributes)[1].split("x"))
        )
    return (
        operand.size / instruction.arrays[0].size
        if instruction.opcode in ("reduce", "concatenate")
        else 1
    )


def _arithmetic(instruction: Instruction, inputs: list[Array]) -> Counter[str]:
    """The operations for one element of the result."""
    if instruction.opcode in _MOVES:
        return Counter()
    floats = [a.dtype for a in (*inputs, *instruction.arrays) if a.dtype in ("f32", "f64")]
    count = _terms(instruction, inputs[0]) * (2 if instruction.opcode == "dot" else 1)
    if instruction.opcode in _SLOW:
        count *= SLOW_OPERATIONS
    if floats and instruction.opcode != "select":
        return Counter({max(floats): count})
    if instruction.opcode == "convert":  # between integers it is free, but a flag takes a selection
        return Counter(integer=inputs[0].dtype == "pred")
    return Counter(integer=count * max(inputs[-1].itemsize // 4, 1))


class Module:
    """An optimised program, from `Compiled.as_text()`."""

    def __init__(self, text: str) -> None:
        self.computations: dict[str, Computation] = {}
        for entry, name, body in _COMPUTATION.findall(text):
            self.computations[name] = {i.name: i for i in map(_instruction, body.splitlines())}
            if entry:
                self.entry = name

    def instructions(self) -> Iterator[Instruction]:
        return (
            instruction for inner in self.computations.values() for instruction in inner.values()
        )

    def steps(self, name: str, turns: Turns, times: float = 1) -> Iterator[Step]:
        """All that a computation launches. The cases of a switch are taken equally often."""
        computation = self.computations[name]
        for instruction in computation.values():
            if instruction.opcode == "while":
                if (count := instruction.known_turns) is None:
                    count = turns(instruction)
                    yield from self.steps(
                        *instruction.called("condition"), turns, times * (count + 1)
                    )
                    yield Step(instruction, times * (count + 1), Counter(), read_back=True)
                yield from self.steps(*instruction.called("body"), turns, times * count)
            elif instruction.opcode == "conditional":
                # XLA puts a switch in a CUDA graph, where a kernel reads its index for the host.
                yield Step(instruction, times, Counter())
                cases = instruction.called("branch_computations")
                for case in cases or instruction.called("true_computation") + instruction.called(
                    "false_computation"
                ):
                    yield from self.steps(case, turns, times / (len(cases) or 2))
            elif instruction.opcode == "call":
                yield from self.steps(*instruction.called("to_apply"), turns, times)
            elif instruction.opcode not in _NO_KERNEL:
                yield Step(instruction, times, self._work(instruction, computation))

    def _work(self, kernel: Instruction, around: Computation) -> Counter[str]:
        if kernel.opcode in ("fusion", "fusion-start"):
            return _fused_work(self.computations[kernel.called("calls")[0]])
        arrays = [a for name in kernel.operands for a in around[name].arrays] + kernel.arrays
        return Counter(bytes=sum(a.size * a.itemsize for a in arrays))


def _fused_work(fusion: Computation) -> Counter[str]:
    """From the results backwards, how many elements of each value are needed."""
    work: Counter[str] = Counter()
    needed: Counter[str] = Counter()
    results = {instruction.name for instruction in fusion.values() if instruction.is_root}
    for instruction in reversed(fusion.values()):
        if instruction.opcode == "tuple":
            results.update(instruction.operands)
            continue
        inputs = [fusion[name].arrays[0] for name in instruction.operands]
        if instruction.name in results and instruction.opcode in _UPDATES:
            written = inputs[_UPDATES[instruction.opcode]]
            work["bytes"] += written.size * written.itemsize
            needed.update(
                {n: a.size for n, a in zip(instruction.operands[1:], inputs[1:], strict=True)}
            )
            continue
        if instruction.name in results:
            needed[instruction.name] = instruction.arrays[0].size
            work["bytes"] += sum(a.size * a.itemsize for a in instruction.arrays)
        count = min(needed[instruction.name], instruction.arrays[0].size)
        if instruction.opcode == "parameter":
            work["bytes"] += count * instruction.arrays[0].itemsize
        for unit, each in _arithmetic(instruction, inputs).items():
            work[unit] += count * each
        for name, operand in zip(instruction.operands, inputs, strict=True):
            needed[name] += count * _terms(
                instruction, inputs[0] if instruction.opcode == "dot" else operand
            )
    return work
