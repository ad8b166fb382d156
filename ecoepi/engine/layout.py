"""The memory layout and the limits that the driver, the generated kernels and Python agree on.

A *block* is LANES paths that step together. It is a table with one column for each path.
"""

from enum import IntEnum

from ecoepi.engine.cpu import best_lanes

LANES = best_lanes()  # no result depends on it
CHUNK = 32  # steps between draws of noise, and between rescalings

# Rows of a block: these, then each of the next group once for every state, then the
# parameters, then the kernel's constants, then its table of forcing terms.
STEP, OFFSET, STATUS, TRIPPED, SUBDIVIDED, SUBSTEPS, STATE_ROWS = range(7)
(
    MANTISSA,  # a species is mantissa * 2^exponent; a variable is its mantissa
    EXPONENT,
    INTEGRAL,  # of the mantissa, since the last rescaling, with time in steps
    TOTAL,  # of the state, from the last mark to the last rescaling
    DRIFT,  # integral of the drift of ln x since the last mark
    THRESHOLD,  # in units of the mantissa; 0 while not watched
    CROSSING,  # the step that crossed the threshold, or WATCHED, or UNBORN
    PUSH,  # dt times the drift of ln x, in a step that tripped the guard
    EXCESS,  # powers of two by which that drift was clipped
    ROWS_PER_STATE,
) = range(10)
RECORDED = (MANTISSA, EXPONENT, TOTAL, DRIFT)
WATCHED, UNBORN = float("inf"), -1.0

# An absent species and a rare one are ordinary species with very low exponents, so ratios
# such as I/(S + I) need no special case. Below ABSENT a species is reported as 0.
ZERO, ABSENT, RARE = -(2.0**44), -(2.0**36), -(2.0**28)
MANTISSA_RANGE = 2.0**24
SMALLEST_POWER, LARGEST_POWER = -400.0, 900.0  # of two, in a kernel's constants

CALM_STEP = 0.2  # in ln x, or in x over x
CALM_HEADROOM = 1 + int((1 - CALM_STEP) ** -CHUNK)  # no chunk of calm steps falls by this factor
LARGE_STEP = 0.5  # in ln x
LARGE_EXACT_STEP = 2.0  # in ln x, when the excess is from noise that is integrated exactly
LIFT = 40.0  # a fed species is never more than 2^LIFT below one step's inflow
MAX_DEPTH = 50  # halvings of one step
SUBSTEP_ALLOWANCE, SUBSTEPS_PER_STEP = 20_000.0, 64.0


class Status(IntEnum):
    SOUND = 0
    STEP_TOO_LARGE = 1  # or not a number, however finely subdivided
    NEGATIVE = 2  # under `milstein`, which never subdivides
    OVERFLOW = 3


def state_row(kind: int, state: int, states: int) -> int:
    return STATE_ROWS + kind * states + state
