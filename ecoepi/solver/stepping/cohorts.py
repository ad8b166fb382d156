"""Set a closed cohort to what has yet to flow out of it; see `structure/cohorts.py`.

That sum has no negative term, and its outflows lie in the past that is kept for the delays. So the
steps' errors last only until the next *census*, however far the species falls.
"""

from ecoepi.solver.invariants import NOTHING
from ecoepi.solver.layout import Block, Cohort, Job, Lanes
from ecoepi.solver.simd import extended
from ecoepi.solver.simd.assembly import optional, separate
from ecoepi.solver.simd.extended import Extended
from ecoepi.solver.simd.fields import cohort, set_time, state
from ecoepi.solver.simd.functions import exp, minimum
from ecoepi.solver.simd.lanes import any_lane, full, keep_small, where
from ecoepi.solver.stepping.delays import look_back, remember
from ecoepi.solver.stepping.evaluation import output
from ecoepi.solver.stepping.jumps import land_state, run_to_limits
from ecoepi.solver.stepping.rescaling import prepare, valid

CENSUSES = 2  # in one duration, unless a stretch is longer


@separate
def _yet_to_leave(job: Job, block: Block, c: int, members: Cohort, lanes: Lanes) -> Extended:
    """The integral over the coming duration, by the midpoint rule on the steps."""
    keep_small()
    now, total = job.step, (full(0.0), full(NOTHING))
    while any_lane(lanes):
        span = minimum(members.duration - (job.step - now), 1.0)
        set_time(job, block, span * 0.5)
        block.middle = block.time
        look_back(job, block, lanes)
        run_to_limits(job, block, job.outflow_tape, lanes)
        flow = output(job, job.outflow_tape, c)
        weight = span * job.dt * exp(members.mortality * (block.phase + (job.step - now)))
        total = extended.choose(
            lanes, extended.add(total, extended.widen(flow[0] * weight, flow[1])), total
        )
        job.step += 1
        lanes = lanes & (members.duration > job.step - now)
    job.step = now
    return total


@optional
def take_census(job: Job, block: Block, step: int) -> None:
    keep_small()
    for c in range(job.cohorts):
        members = cohort(job, block, c)
        lanes = valid(block) & (members.census <= step) & (members.closed_until > step)
        if not any_lane(lanes):
            continue
        job.step = step
        remember(job, block)
        total, x = _yet_to_leave(job, block, c, members, lanes), state(block, job.cohort_states[c])
        x.landing_mantissa, x.landing_exponent, x.uncounted = total[0], total[1], full(1.0)
        set_time(job, block, full(0.0))
        if land_state(job, block, job.cohort_states[c], lanes & (total[0] >= 0.0)):
            prepare(job, block)
        members.census = where(lanes, members.duration / CENSUSES + step, members.census)
