"""Run a tape in wide arithmetic, on all lanes of a block."""

from ecoepi.engine import wide
from ecoepi.engine.fields import section, state
from ecoepi.engine.functions import clip, floor, sign, step
from ecoepi.engine.indeterminate import nearby, settle
from ecoepi.engine.invariants import ABSENT
from ecoepi.engine.lanes import any_lane, full, inline, keep_small, separate, where
from ecoepi.engine.layout import Block, Job, Reals, Rows
from ecoepi.engine.opcodes import COPIES, HEADER, Op
from ecoepi.engine.rows import rows_from
from ecoepi.engine.wide import Wide


@inline
def _results(job: Job, instruction: float) -> Rows:
    """The registers of an instruction's result: a mantissa and an exponent for each copy."""
    return rows_from(job.registers, 2 * COPIES * int(instruction))


@separate
def output(job: Job, tape: Reals, i: int) -> Wide:
    """Output i of a tape, which must be the tape that was run last."""
    results = _results(job, tape[HEADER + 3 * int(tape[0]) + i])
    return results[0], results[1]


@separate
def _input(job: Job, block: Block, op: int, which: int, copy: int) -> Wide:
    keep_small()
    value, exponent, places = block.time, full(0.0), job.states + job.delays + 1
    if op == Op.STATE:
        x = state(block, which)
        value, exponent = where(x.exponent < ABSENT, 0.0, x.mantissa), x.exponent
    elif op == Op.PARAMETER:
        value = section(block, job.parameters_row)[which]
        places = job.totals_row - job.parameters_row
    else:
        which = job.states + job.delays
    number = wide.widen(value, exponent)
    return nearby(number, copy, which, places, op == Op.PARAMETER) if copy else number


@separate
def _operate(op: int, a: Wide, b: Wide) -> Wide:
    if op == Op.MULTIPLY:
        return wide.multiply(a, b)
    if op == Op.ADD:
        return wide.add(a, b)
    if op == Op.DIVIDE:
        return wide.divide(a, b)
    if op == Op.POWER:
        return wide.power(a, b)
    if op == Op.MIN:
        return wide.least(a, b)
    if op == Op.MAX:
        return wide.greatest(a, b)
    if op == Op.EXP:
        return wide.exp(a)
    if op == Op.EXPM1:
        return wide.expm1(a)
    if op == Op.LOG:
        return wide.log(a)
    if op == Op.LOG1P:
        return wide.log1p(a)
    if op == Op.SIN:
        return wide.sin(a)
    if op == Op.COS:
        return wide.cos(a)
    if op == Op.TANH:
        return wide.tanh(a)
    if op == Op.ERF:
        return wide.erf(a)
    if op == Op.ABS:
        return abs(a[0]), a[1]
    if op == Op.FLOOR:
        whole = floor(wide.narrow((a[0], clip(a[1], 60.0))))
        return wide.choose(a[1] > 52.0, a, wide.widen(whole, full(0.0)))
    return wide.widen(sign(a[0]) if op == Op.SIGN else step(a[0]), full(0.0))


@separate
def run_tape(job: Job, block: Block, tape: Reals, noise: Rows, copies: int) -> None:
    """Run the tape, and leave its results for `output` to read.

    With more than one copy, each 0/0 is given its limit as it arises; see `indeterminate.py`.
    """
    keep_small()
    for i in range(int(tape[0])):
        op, a, b = int(tape[HEADER + 3 * i]), tape[HEADER + 3 * i + 1], tape[HEADER + 3 * i + 2]
        results = _results(job, i)
        for copy in range(copies):
            if op >= Op.ADD:
                left, right = (
                    rows_from(_results(job, a), 2 * copy),
                    rows_from(_results(job, b), 2 * copy),
                )
                value = _operate(op, (left[0], left[1]), (right[0], right[1]))
            elif op >= Op.STATE:
                value = _input(job, block, op, int(a), copy)
            elif op == Op.NOISE:
                value = wide.widen(noise[int(a)], full(0.0))
            elif op == Op.DT:
                value = wide.widen(full(job.dt), full(0.0))
            elif op >= Op.LENGTH:
                value = wide.widen(block.length if op == Op.LENGTH else block.middle, full(0.0))
            else:
                value = (full(a), full(b)) if abs(a) >= 1 else wide.widen(full(a), full(b))
            results[2 * copy], results[2 * copy + 1] = value
        if copies > 1 and any_lane(~(results[0] == results[0])):
            settle(results, copies)
