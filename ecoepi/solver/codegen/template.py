"""The outline of a kernel, which `kernel.py` fills in.

`prepare` computes a block's constants. `advance` takes plain steps, and returns at the first that
is not plain in some lane. `evaluate` and `jacobian` tell the driver what it needs to take any other
step. While the steps are calm and far from a threshold, `advance` makes one comparison a step.
Only large steps fall far, so after one look at the thresholds several others can go unwatched.
"""

TEMPLATE = """\
from math import inf, nan

from ecoepi.solver.simd.fields import as_block
from ecoepi.solver.simd.functions import *
from ecoepi.solver.simd.lanes import *
from ecoepi.solver.stepping.conservation import restore_totals
from ecoepi.solver.stepping.delays import between, ends_of, keep, misfits
from ecoepi.solver.stepping.passage import may_cross, near_level
from ecoepi.solver.stepping.step_limits import *

SIGNATURES = {{"prepare": PREPARE, "advance": ADVANCE, "evaluate": EVALUATE, "jacobian": JACOBIAN}}
SIGNATURES |= {further}
TABLES_ROW, BLOCK_ROWS = {tables}, {rows}


def prepare(w, dt):
    h = full(dt)
{prepare}
    return 0


def advance(w, noise, first, last, dt):
    h, part = full(dt), full(1.0)
{begin}
    reached, watchful = first, any_lane({in_reach})
    next_look = first
    while reached < last:
        w, t, u = afresh(w), full(reached * dt), full((reached + 0.5) * dt)
{step}
{exits}
        watchful = watchful or any_lane(~(size <= {calm}))
        if watchful and any_lane(~({severity} <= {large})):
            next_look = reached
{large_step}
        else:
{small_step}
{restore}
        if watchful and reached >= next_look:
            if not any_lane({soon_near}):
                next_look = reached + STEPS_UNWATCHED
            elif any_lane({near}):
{crossings}
{commit}
        noise = rows_from(noise, {channels})
        reached += 1
{save}
    return reached


def evaluate(w, noise, dt):
    h, t, u = {length}, {time}, {middle}
    part = h / dt
{evaluate}
    return 0


def jacobian(w, dt):
    t, u, part = {time}, {middle}, {length} / dt
{jacobian}
    return 0
"""

# The driver could do without SEGMENT and RENEW, but events would then cost twice as much.

# This function crosses a segment of a step and returns 1, if the segment is calm in every lane
# where it has any length. Otherwise it returns 0.
SEGMENT = """

def segment_of_step(w, noise, dt):
    h, t, u = {length}, {time}, {middle}
    part, moving = h / dt, h > 0.0
{step}
    if any_lane(moving & ({unusual})):
        return 0
{commit}
    return 1
"""

# The part of `prepare` that a change of regime needs.
RENEW = """

def renew(w, dt):
    h = full(dt)
{renew}
    return 0
"""
