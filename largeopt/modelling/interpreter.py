"""The one kernel that runs every model's programs, each instruction over a block of terms.

Decoding an instruction is thus paid for once in a block, its loop can be vectorized, and a new
model compiles nothing. Threads share out the blocks, but leave the outputs in a buffer. One thread
adds them up in a fixed order, so the sums have the same bits for any number of threads.
"""

import math
from typing import NamedTuple

import numpy as np

from largeopt.modelling import operations as op
from largeopt.modelling.differentiation import Programs
from largeopt.modelling.shapes import (
    DATA_PER_TERM,
    FIRST_DATUM,
    FIRST_INPUT,
    FIRST_TERM,
    INPUTS_PER_TERM,
    SHAPE,
    TERM_COUNT,
    Groups,
)
from largeopt.runtime.jit import Floats, Ints, helper, kernel, unsigned
from largeopt.runtime.loops import Span, threaded_loop, threads_for

# The terms in a block. A few dozen registers of this length fit in the first-level cache. It is
# compiled into the kernel, and so stands in this file.
BLOCK_SIZE = 128

# Sines and exponentials reduce their argument as Cody and Waite (1980) do, and then sum a Taylor
# series. For that, pi/2 and log(2) are split into parts, the leading ones so short that their
# products with a whole number below 2**20 are exact.
HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
LOG_TWO = (0.6931471803691238, 1.9082149292705877e-10)

# The coefficients of the series, from the highest power down, without the leading terms.
SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, 0, -1))
COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, 0, -1))
EXPONENTIAL = tuple(1 / math.factorial(k) for k in range(13, 1, -1))

# Larger arguments go to the C library. Up to the first limit the reduction of an angle is accurate,
# and up to the second the power of two in an exponential is a normal number.
MAX_REDUCED_ARGUMENT = 1e5
MAX_EXPONENT = 700.0

# Adding this to a double rounds it to a whole number, which is then in the sum's lowest bits.
ROUNDER = 1.5 * 2**52

# An instruction for one term is so much work, as a threaded loop counts it.
INSTRUCTION_WORK = 0.3

_NO_BUFFER = np.zeros(0)


class Runner:
    """Runs the `programs` of all terms in `groups`, and adds each output to its slot.

    `slots` is in the order of `list_outputs`. Terms that are not `independent` may read what
    earlier ones have added, and so run on one thread.
    """

    def __init__(
        self, groups: Groups, programs: Programs, slots: Ints, *, independent: bool = True
    ) -> None:
        self._groups = groups
        self._programs = programs
        self._slots = slots
        term_counts = groups.table[:, TERM_COUNT]
        self._block_count = int((-(-term_counts // BLOCK_SIZE)).sum())
        lengths = np.diff(programs.starts[:, 0])[groups.table[:, SHAPE]]
        self._work = INSTRUCTION_WORK * float(lengths @ term_counts) if independent else 0.0

    def add_outputs(self, vector: Floats, scale: Floats, out: Floats) -> None:
        """Add to `out` each term's outputs times its `scale`. The inputs come from `vector`."""
        groups, programs, slots = self._groups, self._programs, self._slots
        threads = threads_for(self._work)
        registers = np.empty((threads, programs.register_count, BLOCK_SIZE))
        buffer = np.empty(slots.size) if threads > 1 else _NO_BUFFER
        code = (groups.table, programs.instructions, programs.starts)
        inputs = (groups.inputs, groups.data, vector, scale)
        _run(self._block_count, self._work, *code, *inputs, registers, buffer, slots, out)
        if threads > 1:
            _add_buffered(*code, buffer, slots, out)


class TermOutputs(NamedTuple):
    """For each output of each term: the position of the term's sum, and those of two inputs.

    A gradient entry is the derivative by `first_input`, and a Hessian entry that by both inputs.
    """

    target: Ints
    first_input: Ints
    second_input: Ints


def list_outputs(groups: Groups, programs: Programs) -> TermOutputs:
    """Say what each output of a `Runner` is, in order of group, then output, then term."""
    outputs_per_term = np.diff(programs.starts[:, 1])[groups.table[:, SHAPE]]
    total = (outputs_per_term * groups.table[:, TERM_COUNT]).sum()
    found = np.empty((3, total), groups.inputs.dtype)
    _list_outputs(
        groups.table, groups.output, groups.inputs, programs.outputs, programs.starts, found
    )
    return TermOutputs(found[0], found[1], found[2])


@kernel
def _list_outputs(
    table: Ints, output: Ints, inputs: Ints, outputs: Ints, starts: Ints, found: Ints
) -> None:
    size = 0
    for group in range(table.shape[0]):
        for k in range(starts[table[group, SHAPE], 1], starts[table[group, SHAPE] + 1, 1]):
            for term in range(table[group, TERM_COUNT]):
                term_inputs = table[group, FIRST_INPUT] + term * table[group, INPUTS_PER_TERM]
                found[0, size] = output[table[group, FIRST_TERM] + term]
                if table[group, INPUTS_PER_TERM]:
                    found[1, size] = inputs[term_inputs + outputs[k, 0]]
                    found[2, size] = inputs[term_inputs + outputs[k, 1]]
                size += 1


@threaded_loop
def _run(
    span: Span,
    table: Ints,
    instructions: Ints,
    starts: Ints,
    inputs: Ints,
    data: Floats,
    vector: Floats,
    scale: Floats,
    registers: Floats,
    buffer: Floats,
    slots: Ints,
    out: Floats,
) -> None:
    """Run a span of the blocks. The outputs go to `buffer`, or if that is empty to their slots."""
    # `r[a, i]` is register a of term i of the current block.
    r = registers[span.thread]
    first_slot = first_block = 0
    for group in range(table.shape[0]):
        shape, term_count = table[group, SHAPE], table[group, TERM_COUNT]
        begin = max(0, span.begin - first_block) * BLOCK_SIZE
        end = min(term_count, (span.end - first_block) * BLOCK_SIZE)
        first_block += (term_count + BLOCK_SIZE - 1) // BLOCK_SIZE
        for block_start in range(begin, end, BLOCK_SIZE):
            count = min(BLOCK_SIZE, term_count - block_start)
            for k in range(starts[shape, 0], starts[shape + 1, 0]):
                operation, target = instructions[k, 0], unsigned(instructions[k, 1])
                a, b = unsigned(instructions[k, 2]), unsigned(instructions[k, 3])
                if operation == op.MUL:
                    for i in range(count):
                        r[target, i] = r[a, i] * r[b, i]
                elif operation == op.ADD:
                    for i in range(count):
                        r[target, i] = r[a, i] + r[b, i]
                elif operation == op.STORE:
                    slot, term = (
                        first_slot + target * term_count + block_start,
                        table[group, FIRST_TERM] + block_start,
                    )
                    # A term without weight must not bring in a NaN. Adding -0.0 changes no bit.
                    if buffer.size:
                        for i in range(count):
                            weight = scale[np.uint64(term + i)]
                            buffer[np.uint64(slot + i)] = weight * r[a, i] if weight else -0.0
                    else:
                        for i in range(count):
                            weight = scale[np.uint64(term + i)]
                            if weight != 0.0:
                                out[unsigned(slots[np.uint64(slot + i)])] += weight * r[a, i]
                elif operation == op.VARIABLE:
                    width = table[group, INPUTS_PER_TERM]
                    first = table[group, FIRST_INPUT] + block_start * width + a
                    for i in range(count):
                        r[target, i] = vector[unsigned(inputs[np.uint64(first + i * width)])]
                elif operation == op.CONSTANT:
                    width = table[group, DATA_PER_TERM]
                    first = table[group, FIRST_DATUM] + block_start * width + a
                    for i in range(count):
                        r[target, i] = data[np.uint64(first + i * width)]
                elif operation == op.SUB:
                    for i in range(count):
                        r[target, i] = r[a, i] - r[b, i]
                elif operation == op.NEG:
                    for i in range(count):
                        r[target, i] = -r[a, i]
                elif operation == op.DIV:
                    for i in range(count):
                        r[target, i] = r[a, i] / r[b, i]
                elif operation == op.LITERAL:
                    for i in range(count):
                        r[target, i] = a
                elif operation == op.SQRT:
                    for i in range(count):
                        r[target, i] = np.sqrt(r[a, i])
                elif operation in (op.SIN, op.COS):
                    _sine(r, target, a, count, 1.0 if operation == op.COS else 0.0)
                elif operation == op.EXP:
                    _exponential(r, target, a, count)
                else:
                    for i in range(count):
                        r[target, i] = _scalar_operation(operation, r[a, i], r[b, i])
        first_slot += term_count * (starts[shape + 1, 1] - starts[shape, 1])


@kernel
def _add_buffered(
    table: Ints, instructions: Ints, starts: Ints, buffer: Floats, slots: Ints, out: Floats
) -> None:
    """Add the buffered outputs to their slots, in the order in which one thread would have."""
    first_slot = 0
    for group in range(table.shape[0]):
        shape, term_count = table[group, SHAPE], table[group, TERM_COUNT]
        for block_start in range(0, term_count, BLOCK_SIZE):
            count = min(BLOCK_SIZE, term_count - block_start)
            for k in range(starts[shape, 0], starts[shape + 1, 0]):
                if instructions[k, 0] == op.STORE:
                    slot = first_slot + instructions[k, 1] * term_count + block_start
                    for i in range(unsigned(slot), unsigned(slot + count)):
                        out[unsigned(slots[i])] += buffer[i]
        first_slot += term_count * (starts[shape + 1, 1] - starts[shape, 1])


@helper
def _sine(r: Floats, target: int, a: int, count: int, quarter_turns: float) -> None:
    """Set register `target` to sin(r[a] + quarter_turns * pi/2), which for one turn is a cosine.

    The C library's sine cannot be vectorized, and this one can, because its loop has no branch.
    """
    any_large = False
    for i in range(count):
        # The angle is x plus a whole number of quarter turns, with |x| at most pi/4.
        turns = np.rint(r[a, i] * (2 / np.pi))
        x = r[a, i] - turns * HALF_PI[0] - turns * HALF_PI[1] - turns * HALF_PI[2]
        u = x * x
        # Horner's scheme in u = x**2 gives both the sine and the cosine of x.
        sine = (((SINE[0] * u + SINE[1]) * u + SINE[2]) * u + SINE[3]) * u + SINE[4]
        sine = x + x * u * (((sine * u + SINE[5]) * u + SINE[6]) * u + SINE[7])
        cosine = (((COSINE[0] * u + COSINE[1]) * u + COSINE[2]) * u + COSINE[3]) * u + COSINE[4]
        cosine = 1.0 + u * (((cosine * u + COSINE[5]) * u + COSINE[6]) * u + COSINE[7])
        # The quadrant decides which of the two is the answer, and with which sign.
        quadrant = turns + quarter_turns
        quadrant -= 4.0 * np.floor(0.25 * quadrant)
        value = cosine if (quadrant == 1.0) | (quadrant == 3.0) else sine
        r[target, i] = -value if quadrant >= 2.0 else value
        any_large |= abs(turns) > MAX_REDUCED_ARGUMENT
    for i in range(count if any_large else 0):
        if abs(r[a, i]) > MAX_REDUCED_ARGUMENT:
            r[target, i] = math.cos(r[a, i]) if quarter_turns else math.sin(r[a, i])


@helper
def _exponential(r: Floats, target: int, a: int, count: int) -> None:
    """Set register `target` to exp(r[a]), as 2**k * exp(x) with a small x. It vectorizes too."""
    any_large = False
    for i in range(count):
        rounded = np.float64(r[a, i] * (1 / math.log(2)) + ROUNDER)
        doublings = rounded - ROUNDER
        x = r[a, i] - doublings * LOG_TWO[0] - doublings * LOG_TWO[1]
        series = 0.0
        for k in range(len(EXPONENTIAL)):
            series = series * x + EXPONENTIAL[k]
        # The power of two is made by writing its biased exponent into the bits of a double.
        power = np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64)
        r[target, i] = (1.0 + (x + x * x * series)) * power
        any_large |= abs(r[a, i]) > MAX_EXPONENT
    for i in range(count if any_large else 0):
        if abs(r[a, i]) > MAX_EXPONENT:
            r[target, i] = math.exp(r[a, i])


@helper
def _scalar_operation(operation: int, a: float, b: float) -> float:
    """The operations that gain nothing from a loop of their own."""
    if operation == op.LOG:
        return math.log(a)
    if operation == op.POW:
        return a**b
    if operation == op.KEEP:
        return b if a != 0.0 else 0.0
    if operation == op.TAN:
        return math.tan(a)
    if operation == op.ASIN:
        return math.asin(a)
    if operation == op.ACOS:
        return math.acos(a)
    if operation == op.ATAN:
        return math.atan(a)
    if operation == op.SINH:
        return math.sinh(a)
    if operation == op.COSH:
        return math.cosh(a)
    if operation == op.TANH:
        return math.tanh(a)
    if operation == op.ASINH:
        return math.asinh(a)
    if operation == op.ACOSH:
        return math.acosh(a)
    if operation == op.ATANH:
        return math.atanh(a)
    if operation == op.LOG1P:
        return math.log1p(a)
    if operation == op.EXPM1:
        return math.expm1(a)
    if operation == op.ABS:
        return abs(a)
    if operation == op.SIGN:
        return 1.0 if a > 0.0 else -1.0 if a < 0.0 else a
    if operation == op.FLOOR:
        return np.floor(a)
    if operation == op.ATAN2:
        return math.atan2(a, b)
    if operation == op.MAX:  # Like NumPy's, MAX and MIN pass on a NaN, for which `a != a` holds.
        return a if a >= b or a != a else b
    if operation == op.MIN:
        return a if a <= b or a != a else b
    if operation == op.LESS:
        return 1.0 if a < b else 0.0
    if operation == op.LESS_EQUAL:
        return 1.0 if a <= b else 0.0
    return 1.0 if a == b else 0.0
