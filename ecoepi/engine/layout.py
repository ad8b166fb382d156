"""The named fields that Python, the driver and the generated kernels share.

A *block* is LANES paths that step together. It is a table with one column, or *lane*, for each
path. Its rows are the fields of `Block`, then those of `State` for each state, and then the parts
that `Sections` names. Compiled code reads and writes the fields by name; see `fields.py`.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, Any

from ecoepi.engine.cpu import best_lanes

LANES = best_lanes()  # no result depends on it
CHUNK = 32  # steps between draws of noise, and between rescalings
MAX_DEPTH = 40  # halvings of one step

Lanes = Annotated[Any, "lanes"]  # a float for each lane; as a flag it is 0 or 1
Rows = Annotated[Any, "rows"]  # a pointer to lanes
Streams = Annotated[Any, "streams"]  # a pointer to lanes of random bits
Reals = Annotated[Any, "reals"]  # a pointer to floats, in C order
Wholes = Annotated[Any, "wholes"]  # a pointer to integers, in C order

# What `State.crossing` holds until the threshold is crossed. A species that starts from 0 is
# unborn, and must rise above the threshold before it can fall below it.
WATCHED, UNBORN = float("inf"), -1.0


class Status(IntEnum):
    """Stores keep these numbers, so a new cause of failure gets a new number."""

    SOUND = 0
    TOO_FAST = 1
    NEGATIVE = 2  # under `milstein`, which never subdivides
    OVERFLOW = 3
    UNDEFINED = 4
    BELOW_ZERO = 5
    UNSTABLE = 6  # under `milstein`


class Block:
    status: Lanes
    failed_at: Lanes  # the time
    subdivided: Lanes  # how many steps were halved
    work: Lanes  # what the steps off the fast path cost, counted in fast steps
    haste: Lanes  # the sum of that work times the logarithm of how much too long the step was
    pieces: Lanes  # how many parts of steps were tried
    time: Lanes  # where the kernel's `evaluate` and `slopes` look
    length: Lanes  # of the step, or the part of one, that they describe
    doubt: Lanes  # set by them where folded arithmetic cannot be trusted
    stiff: Lanes  # set where steps must be implicit
    frozen: Lanes  # set while time stands still; see `subdivision._hurry`
    forced: Lanes  # set near a sudden change in time
    fastest: Lanes  # dt times the fastest rate, at the last inspection
    ease: Lanes  # the factor on dt that would have made plain steps do, at that inspection
    false_growth: Lanes  # e-folds that unstable `milstein` steps have added to a disturbance
    longest: Lanes  # piece of a step that can follow a fast oscillation in time
    window: Lanes  # the next of this point's rows in `Job.windows`
    last_window: Lanes


class State:
    """Changes are those of ln x for a species, or of x over x under `milstein`."""

    mantissa: Lanes
    exponent: Lanes
    total: Lanes  # the integral of the state, in steps, from the last mark to the last rescaling
    drift_total: Lanes  # the integral of the drift of ln x since the last mark
    integral: Lanes  # of the mantissa, in steps, since the last rescaling
    threshold: Lanes  # in the units of the mantissa; 0 unless the species is WATCHED
    near: Lanes  # a step that ends above this has not crossed the threshold
    crossing: Lanes  # the step that crossed the threshold, or WATCHED, or UNBORN
    last_mantissa: Lanes  # where a failed path stopped
    last_exponent: Lanes
    luck: Lanes  # the path crosses between two steps when this falls below 1
    proposed: Lanes  # the next mantissa
    correction: Lanes  # the relative change to it that restored the conserved totals

    # What an evaluation finds, for a step of `Block.length`.
    change: Lanes  # by the scheme
    drift: Lanes  # the length times the drift of ln x, or of a variable
    shock: Lanes  # the part of Milstein's change that is noise
    exact_shock: Lanes  # the part of that which is exact, as its coefficients are constant
    variance: Lanes  # of the shock
    own_slope: Lanes  # of a variable's `drift`, along that variable
    excess: Lanes  # the powers of two by which a rate too large for a float was cut down
    time_slope: Lanes  # how much `drift` changes over the length because time passes

    # What an implicit step keeps while it looks at the step's end.
    start_mantissa: Lanes
    start_exponent: Lanes
    start_drift: Lanes
    start_shock: Lanes
    start_variance: Lanes
    start_slope: Lanes  # of the drift, along the state itself


class Total:
    """A conserved total. A `Member` follows it for each state."""

    mantissa: Lanes
    exponent: Lanes
    target: Lanes  # the same, in the units of the largest member
    missing: Lanes  # from that, after a step
    inverse_square: Lanes  # of the length of the members' `direction`


class Member:
    weight: Lanes
    scaled_weight: Lanes  # for the state's mantissa, in the units of `Total.target`
    direction: Lanes  # in which the state is moved to restore the total


# The fields of `State` that are recorded at each mark, and at the last one.
RECORDED = ("mantissa", "exponent", "total", "drift_total")
ENDS_OF_BLOCK = ("status", "failed_at", "subdivided", "work", "haste", "fastest")
ENDS_OF_STATE = ("crossing", "last_mantissa", "last_exponent")
# What the step's tape gives for each state. The last two are for a species at 0.
WIDE_OUTPUTS = (
    *("change", "drift", "shock", "exact_shock", "variance", "own_slope"),
    *("inflow", "noise_at_zero"),
)


class Job:
    """One call of the driver, in which every group of paths is run in every block."""

    # The addresses of the kernel's functions, and its programs for wide arithmetic.
    prepare: int
    advance: int
    evaluate: int
    slopes: int
    coefficient_tape: Reals
    step_tape: Reals
    slope_tape: Reals

    states: int
    species: int
    noises: int
    channels: int  # rows of noise for each step
    totals: int  # conserved ones
    parameters_row: int
    totals_row: int
    slopes_row: int
    coefficients_row: int
    block_rows: int

    dt: float
    threshold: float
    in_logarithms: int  # false for `milstein`
    level: int  # dt is the step for which noise is drawn, over 2^level
    chunk_steps: int  # that one draw of noise lasts
    single: int  # whether the increments are still in single precision, as they were drawn
    sums_noise: int
    is_sudden: int  # whether any point has a sudden change in time to follow
    refinement: float  # implicit steps are chosen as if dt were this many times as long
    tolerance: float  # of an implicit step

    groups: int
    blocks: int
    points: int
    paths: int
    marks: int
    point_of: Wholes  # over (block, lane)
    path_of: Wholes  # over (group, lane)
    mark_steps: Wholes
    starts: Reals  # over (point, row), for the rows before `slopes_row`
    seeds: Reals  # over (row, path)
    windows: Reals  # over (window, 3); see `model/sudden.py`
    records: Reals  # over (RECORDED, point, path, mark, state)
    ends: Reals  # over (point, path, ENDS_OF_BLOCK and then ENDS_OF_STATE for each state)
    brownian: Reals  # over (path, mark, noise)

    # Space to work in.
    streams: Streams
    keys: Streams  # of the Brownian bridges
    lucks: Rows
    block_space: Rows
    noise: Rows
    noise_totals: Rows
    no_noise: Rows
    stack: Rows
    registers: Rows
    matrices: Rows
    vectors: Rows


def field_names(kind: type) -> list[str]:
    return list(kind.__annotations__)


BLOCK_ROWS, STATE_ROWS = len(field_names(Block)), len(field_names(State))
TOTAL_ROWS, MEMBER_ROWS = len(field_names(Total)), len(field_names(Member))


def row_of(name: str, state: int | None = None) -> int:
    """The row of a field of the block, or of one of its states."""
    if state is None:
        return field_names(Block).index(name)
    return BLOCK_ROWS + state * STATE_ROWS + field_names(State).index(name)


@dataclass(frozen=True)
class Sections:
    """The first row of each later part of a block. The kernel's constants come last."""

    parameters_row: int
    totals_row: int
    slopes_row: int  # the Jacobian of `State.drift`, row by row
    coefficients_row: int  # each is a wide number that depends on the parameters alone

    @classmethod
    def of(cls, states: int, parameters: int, totals: int) -> "Sections":
        first = BLOCK_ROWS + states * STATE_ROWS
        slopes = first + parameters + totals * (TOTAL_ROWS + states * MEMBER_ROWS)
        return cls(first, first + parameters, slopes, slopes + states**2)
