"""What running an optimised XLA program would take, counted from its text."""

import math
import re
from typing import NamedTuple

import numpy as np

# An H100's rates, somewhat below those of its data sheet.
LAUNCH_SECONDS = 3e-6
BYTES_A_SECOND = 3e12
OPERATIONS_A_SECOND = 2.5e13  # in float32. One in float64 counts as two

UNKNOWN_TRIPS = 3  # assumed for a loop whose length depends on the values
SLOW = {"exponential", "exponential-minus-one", "log", "log-plus-one", "tanh", "power", "erf"}
SLOW |= {"divide", "sqrt", "rsqrt", "sine", "cosine", "logistic"}
SLOW_OPERATIONS = 8  # that each of those counts for
NO_LAUNCH = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
NO_ARITHMETIC = NO_LAUNCH | {"broadcast", "reshape", "slice", "transpose", "concatenate", "pad"}

HEADING = re.compile(r"(ENTRY )?%?([\w.\-]+) \(.*\{$")
INSTRUCTION = re.compile(r"\s+(?:ROOT )?%?([\w.\-]+) = (.*?) ([a-z\-]+)\((.*?)\)(.*)")
ARRAY = re.compile(r"(?:pred|[a-z]+(\d+))\[([\d,]*)\]")


class Instruction(NamedTuple):
    shape: str
    operation: str
    operands: list[str]
    attributes: str

    def arrays(self):
        """The number of elements of each result, and the bytes of one."""
        return [
            (math.prod(map(int, filter(None, sizes.split(",")))), int(bits or 8) / 8)
            for bits, sizes in ARRAY.findall(self.shape)
        ]

    def called(self, *keys):
        """The computations that these attributes name."""
        values = re.findall(rf"\b(?:{'|'.join(keys)})=(\{{.*?\}}|[%\w.\-]+)", self.attributes)
        return re.findall(r"[\w.\-]+", " ".join(values))


class Cost(NamedTuple):
    launches: float
    traffic: float  # bytes, if every kernel reads all of its operands from memory
    seconds: float


def parse(text):
    """The instructions of each computation by name, with the entry's under "ENTRY"."""
    computations = {}
    for line in text.splitlines():
        if heading := HEADING.match(line):
            instructions = computations["ENTRY" if heading[1] else heading[2]] = {}
        elif found := INSTRUCTION.match(line):
            name, shape, operation, operands, attributes = found.groups()
            names = re.findall(r"%([\w.\-]+)", operands)
            instructions[name] = Instruction(shape, operation, names, attributes)
    return computations


def cost(computations, name="ENTRY"):
    """A kernel takes its launch, and the longer of its traffic and its arithmetic. A branch counts
    as its dearest side."""
    instructions, total = computations[name], np.zeros(3)
    for each in instructions.values():
        if each.operation == "while":
            trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', each.attributes)
            parts = each.called("body") + ([] if trips else each.called("condition"))
            once = np.sum([cost(computations, part) for part in parts], axis=0)
            total += once * (int(trips[1]) if trips else UNKNOWN_TRIPS)
        elif each.operation in ("conditional", "call"):
            parts = each.called("branch_computations", r"\w+_computation", "to_apply")
            total += max(cost(computations, part) for part in parts)
        elif each.operation not in NO_LAUNCH and not each.operation.endswith("-done"):
            touched = [each, *(instructions[operand] for operand in each.operands)]
            traffic = sum(count * size for array in touched for count, size in array.arrays())
            work = sum(_operations(computations[part]) for part in each.called("calls"))
            busy = max(traffic / BYTES_A_SECOND, work / OPERATIONS_A_SECOND)
            total += 1, traffic, LAUNCH_SECONDS + busy
    return Cost(*total)


def _operations(instructions):
    """The arithmetic of a fused kernel, in float32 operations."""
    total = 0
    for each in instructions.values():
        if each.operation not in NO_ARITHMETIC:
            worked_on = instructions[each.operands[0]] if each.operation == "reduce" else each
            count, size = worked_on.arrays()[0]
            weight = SLOW_OPERATIONS if each.operation in SLOW else len(each.arrays())
            total += count * weight * max(size / 4, 1)
    return total
