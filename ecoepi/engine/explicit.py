"""Take the scheme's own step, with the arithmetic of the kernel's loop."""

from ecoepi.engine.conservation import restore_totals
from ecoepi.engine.evaluation import is_finite
from ecoepi.engine.fields import is_rough, state
from ecoepi.engine.lanes import any_lane, fma, inline, keep_small, separate, where
from ecoepi.engine.layout import Block, Job, Lanes, Status
from ecoepi.engine.passage import note_passage
from ecoepi.engine.rescaling import absorb, fail, leap, prepare, rescale, sound
from ecoepi.engine.stability import fail_if_unstable
from ecoepi.engine.step_limits import LARGE_STEP, grown, is_astray

NEGATIVE, UNDEFINED = float(Status.NEGATIVE), float(Status.UNDEFINED)


@separate
def keep_totals(job: Job, block: Block) -> None:
    keep_small()
    restore_totals(block, job.totals_row, job.totals, job.states, job.species)


@inline
def take_plain_step(job: Job, block: Block, lanes: Lanes, step: int) -> None:
    part, astray = block.length / job.dt, lanes & ~lanes
    for j in range(job.states):
        x = state(block, j)
        if j >= job.species:
            x.proposed = x.mantissa + x.change
            continue
        outside = lanes & (abs(x.change) > LARGE_STEP)
        if job.in_logarithms and not is_rough(job, j):
            x.proposed = grown(x.mantissa, x.change)
        else:
            x.proposed = fma(x.mantissa, x.change, x.mantissa)
        astray = astray | (outside & is_astray(x.proposed))
    if job.totals:
        keep_totals(job, block)
    for j in range(job.states):
        x = state(block, j)
        old, x.mantissa = x.mantissa, where(lanes, x.proposed, x.mantissa)
        x.integral = where(lanes, x.integral + x.mantissa * part, x.integral)
        if j < job.species:
            x.drift_total = where(lanes, x.drift_total + (x.drift + x.correction), x.drift_total)
            if any_lane(x.mantissa < x.near):
                note_passage(x, lanes, old, x.variance, step)
    if any_lane(astray):
        rescale(job, block, astray)


@separate
def take_milstein_step(job: Job, block: Block, lanes: Lanes, fast: Lanes, step: int) -> None:
    """Take a `milstein` step whole, whatever its size, as a paper's own program would."""
    keep_small()
    for j in range(job.states):
        x = state(block, j)
        fail(job, block, lanes & ~is_finite(x.change), UNDEFINED)
        spent = lanes & (x.change <= -1.0)
        if j < job.species and any_lane(spent):
            fail(job, block, spent & (x.drains == 0.0) & (x.power == 0.0), NEGATIVE)
            absorb(job, block, j, spent & sound(block))
            x.change, x.drift = where(spent, 0.0, x.change), where(spent, 0.0, x.drift)
    if any_lane(fast & sound(block)):
        fail_if_unstable(job, block, fast & sound(block), 1.0, False)
    lanes = lanes & sound(block)
    for j in range(job.species):
        x = state(block, j)
        leaps = lanes & (x.drift > 1.0) & (x.change > 1.0)
        if any_lane(leaps):
            leap(job, x, leaps, x.change + 1.0, x.excess)
            prepare(job, block)
            x.change, x.drift = where(leaps, 0.0, x.change), where(leaps, 0.0, x.drift)
            x.variance = where(leaps, 0.0, x.variance)
    take_plain_step(job, block, lanes, step)
