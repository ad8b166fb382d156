"""The named fields and the instructions that Python, the driver and the generated kernels share.

A *block* is LANES paths that step together. It is a table with one column, or *lane*, for each
path. Its rows are the fields of `Block`, then those of `State` for each state and each delayed
value, and then the parts that `Sections` names. Compiled code reads and writes the fields by name;
see `fields.py`.

A *state* is either a *species*, which is never negative, or a *variable*, which may have any sign.
The species come first. A species is *rough* if its noise can take it to 0 (see
`structure/order_at_zero.py`). A *point* is a row of initial states followed by parameters. A *mark*
is a step at which the states are recorded; the marks of a jump, however, are the random numbers
that its effect depends on.

A *plain* step is the scheme's explicit step, and the kernel's loop over such steps is the *fast
path*. Off that path the driver may cut a step into *segments* at events (`events.py`), halve it
into *pieces* (`subdivision.py`), or take it implicitly (`implicit.py`). Throughout the solver, an
argument named `lanes` is a mask of the lanes to act on.

A tape is an array of floats: the number of instructions, the number of outputs, three floats for
each instruction, the instructions whose results are the outputs, and the tables of any series.
An instruction is its code and two operands. The operands of an arithmetic operation are the numbers
of earlier instructions.
"""

import contextlib
import functools
import os
from dataclasses import dataclass
from enum import IntEnum
from itertools import accumulate, pairwise
from typing import Annotated, Any, NamedTuple

import llvmlite.binding as llvm

from ecoepi.expressions.functions import FUNCTIONS
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.watch import Watch
from ecoepi.structure.cohorts import cohorts


@functools.cache
def cpu() -> tuple[str, str]:
    """The CPU's name and features. NUMBA_CPU_NAME and NUMBA_CPU_FEATURES override the host's."""
    name, host = os.environ.get("NUMBA_CPU_NAME"), ""
    if not name:
        with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every system
            host = llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", host)


def best_lanes() -> int:
    """The number of lanes that is fastest on this CPU.

    More lanes hide more of the instructions' latency, until their values no longer fit the
    registers.
    """
    return 16 if "+avx512f" in cpu()[1].split(",") else 8


LANES = best_lanes()  # no result depends on it
CHUNK = 32  # steps between draws of noise, and between rescalings
MAX_DEPTH = 40  # halvings of one step

Lanes = Annotated[Any, "lanes"]  # a float for each lane; as a flag it is 0 or 1
Rows = Annotated[Any, "rows"]  # a pointer to lanes
Streams = Annotated[Any, "streams"]  # a pointer to lanes of random bits
Reals = Annotated[Any, "reals"]  # a pointer to floats, in C order
Wholes = Annotated[Any, "wholes"]  # a pointer to integers, in C order

# `State.crossing` holds one of these two values until the extinction threshold is crossed. A
# species that starts from 0 is unborn, and must rise above the threshold before it can fall below
# it.
WATCHED, UNBORN = float("inf"), -1.0


class Status(IntEnum):
    """Why a path failed, or VALID if it has not.

    Stores keep these numbers, so a new cause of failure gets a new number.
    """

    VALID = 0
    TOO_FAST = 1
    NEGATIVE = 2  # under `milstein`, which subdivides a step only near 0
    OVERFLOW = 3
    UNDEFINED = 4
    BELOW_ZERO = 5
    UNSTABLE = 6  # under `milstein`
    JUMPED_BELOW_ZERO = 7
    NEGATIVE_RATE = 8
    NO_STEP = 9  # given afterwards, to all paths at a point where no affordable step will do
    TOO_MANY_REACTIONS = 10


class Block:
    """The fields that each path has once, whatever the number of its states."""

    status: Lanes
    failed_at: Lanes  # the time of the failure
    subdivided: Lanes  # how many steps were halved
    implicit: Lanes  # for how many steps' time they were implicit
    work: Lanes  # what the steps off the fast path cost, counted in fast steps
    step_excess: Lanes  # the sum of that work times the logarithm of how much too long the step was
    pieces: Lanes  # how many parts of steps were tried
    reactions: Lanes  # how many exact reactions have happened
    time: Lanes  # the time at which the kernel's `evaluate` and `jacobian` evaluate the model
    phase: Lanes  # that time, as a share of the present step
    middle: Lanes  # a time between the same two switches; see `model.symbolic.MIDDLE`
    length: Lanes  # of the step, or the part of one, that is being evaluated
    doubt: Lanes  # set by `evaluate` and `jacobian` where scaled arithmetic cannot be trusted
    # `evaluate` also sets the SHARPNESSES, which `sharp_functions.py` explains.
    narrow_sharpness: Lanes
    switch_sharpness: Lanes
    rate_sharpness: Lanes
    refinement: Lanes  # steps are cut and made implicit as if dt were this many times as long
    nearness: Lanes  # the present piece over the time until a narrow function turns
    leeway: Lanes  # the error that a switch within the present piece may cause
    stiff: Lanes  # set where steps must be implicit
    frozen: Lanes  # set while time stands still; see `subdivision._hurry`
    forced: Lanes  # set near a fast change in time, or a narrow function of the states
    fastest: Lanes  # dt times the fastest rate, at the last inspection
    ease: Lanes  # the factor on dt that would have allowed plain steps, at that inspection
    false_growth: Lanes  # e-folds that unstable `milstein` steps have added to a disturbance
    longest: Lanes  # the longest piece of a step that can follow a fast oscillation in time
    window: Lanes  # the next of this point's rows in `Job.windows`
    last_window: Lanes
    unexamined: Lanes  # set where the regime has changed since the last inspection
    culprit: Lanes  # the jump through which the path failed, or -1
    uneven: Lanes  # set where the present step is not one plain step; see `delays.py`
    rough_past: Lanes  # the step until which the history may hold a mean in place of a value
    done: Lanes  # the share of the present step that has been crossed; see `codegen/segments.py`
    busy: Lanes  # set until that step and its events are over
    stuck: Lanes
    ring: Lanes  # how many steps of the past are kept, which is a power of two

    # Times that are known in advance are counted in steps.
    due: Lanes  # the earliest of those times that is still to come
    switch: Lanes  # this point's next row in `Job.switch_times`
    switch_due: Lanes
    regime: Lanes  # counting from 0
    regime_due: Lanes  # when the present regime ends
    regime_since: Lanes  # the time up to which `Regime.time` has been counted
    regimes_seen: Lanes


class State:
    """The fields that each path has for each state.

    A change is that of ln x for a species. If the species is rough or the scheme is `milstein`, it
    is instead the change of x divided by x. A delayed value uses only `mantissa` and
    `exponent`, and the `start_` and `landing_` ones as `delays.py` describes.
    """

    mantissa: Lanes
    exponent: Lanes
    total: Lanes  # the integral of the state, in steps, from the last mark to the last rescaling
    drift_total: Lanes  # the integral of the drift of ln x since the last mark
    integral: Lanes  # of the mantissa, in steps, since the last rescaling
    level: Lanes  # the species' extinction threshold
    threshold: Lanes  # that in the units of the mantissa; 0 unless the species is WATCHED
    near: Lanes  # a step that ends above this has not crossed the threshold
    crossing: Lanes  # the step that crossed the threshold, or WATCHED, or UNBORN
    last_mantissa: Lanes  # where a failed path stopped, or what a species was before it reached 0
    last_exponent: Lanes
    luck: Lanes  # the threshold is crossed within a step when this falls below 1; see `passage.py`
    reflected: Lanes  # how much reflection at 0 has added to the species, in all
    proposed: Lanes  # the next mantissa
    correction: Lanes  # the relative change to `proposed` that restored the conserved totals
    waking: Lanes  # a species stays at 0 while one step's inflow is below 2 to this power
    least_waking: Lanes  # the value of `waking`, unless `near_zero.py` has raised it
    drains: (
        Lanes  # see `drains`, `has_outside_noise` and `roughness` in `structure/order_at_zero.py`
    )
    outside_noise: Lanes
    power: Lanes
    held: Lanes  # set where `near_zero.py` takes the species' step, and the scheme does not
    # Where that step or a jump takes the state, as an extended-range number.
    landing_mantissa: Lanes
    landing_exponent: Lanes
    dipped: Lanes  # set where that step passes below the threshold
    lift: Lanes  # how much of that landing is due to reflection
    jumping: Lanes  # set where a jump has given it a landing
    uncounted: Lanes  # set where `drift_total` lacks that jump's mean effect
    plain: Lanes  # the state as one float, while `reactions.py` changes it

    # `evaluation.py` fills in the next fields, for a step of `Block.length`.
    change: Lanes  # the scheme's change over that length
    drift: Lanes  # the length times the drift of ln x, or of a variable
    shock: Lanes  # the part of Milstein's change that is noise
    exact_shock: Lanes  # the part of the shock that is exact, as its coefficients are constant
    variance: Lanes  # of the shock
    own_slope: Lanes  # of a variable's `drift`, along that variable
    excess: Lanes  # the powers of two by which a rate too large for a float was cut down
    time_slope: Lanes  # how much `drift` changes over the length because time passes

    # For a rough species it also fills in these. All are per capita, and for the same length.
    inflow: Lanes  # the drift that there would be at 0
    growth: Lanes  # the rest of the drift of x
    zero_variance: Lanes  # the variance that there would be at 0
    rest_variance: Lanes  # the rest of the variance
    steepness: Lanes  # how much `rest_variance` rises as ln x falls by 1
    kick: Lanes  # the noise times its increments

    # An implicit step saves the values at its start here, while it evaluates the step's end.
    start_mantissa: Lanes
    start_exponent: Lanes
    start_drift: Lanes
    start_shock: Lanes
    start_variance: Lanes
    start_slope: Lanes  # of the drift, along the state itself


class Total:
    """A conserved total. Its rows are followed by those of one `Member` for each state."""

    mantissa: Lanes
    exponent: Lanes
    target: Lanes  # the total's value, in the units of its largest member
    missing: Lanes  # how far the members' sum falls short of `target` after a step
    inverse_square: Lanes  # 1 over the squared length of the members' `direction`


class Member:
    """One state's part in a conserved total."""

    weight: Lanes
    scaled_weight: Lanes  # for the state's mantissa, in the units of `Total.target`
    direction: Lanes  # in which the state is moved to restore the total


class Clock:
    """The clock of one jump, which *rings* when the jump happens.

    A pulse rings at fixed times. A random jump rings when its integrated rate has used up an
    exponential draw, so neighbouring points have their jumps at nearly the same times.
    """

    left: Lanes  # what remains of the exponential draw; infinite for a pulse
    counted: Lanes  # what was left when the jump's mean effect was last added to `drift_total`
    rate: Lanes
    plain_rate: Lanes  # as `reactions.py` finds it, which may be 0/0
    rise: Lanes  # of the rate over a whole step, if it kept its present slope
    rings: Lanes  # how often it has rung
    due: Lanes  # the next pulse, in steps; infinite for a random jump
    first: Lanes
    every: Lanes  # infinite for listed times
    listed: Lanes  # the row of the first of those times, or 0. They rise, and end with infinity.


class Cohort:
    """A species whose outflow is its delayed inflow; see `cohorts.py`. Times are in steps."""

    duration: Lanes
    mortality: Lanes
    census: Lanes  # when the next is due
    closed_until: Lanes


class Regime:
    """One regime of the Markov chain.

    Its fields are followed by one row for each regime r, with the chance that the next regime is r
    or an earlier one in the list. Then come this regime's own *switched* rows. Those hold the
    values that differ between regimes, and then each jump's `log_means`, with NaN where there is
    none.
    """

    leaving: Lanes  # the rate at which the chain leaves this regime
    time: Lanes  # spent in this regime so far, in steps


# The RECORDED fields of `State` are recorded at each mark, and the ENDS only at the last one.
RECORDED = ("mantissa", "exponent", "total", "drift_total")
ENDS_OF_BLOCK = (
    "status",
    "failed_at",
    "subdivided",
    "implicit",
    "work",
    "step_excess",
    "fastest",
    "culprit",
    "regime",
    "reactions",
)
ENDS_OF_STATE = ("crossing", "last_mantissa", "last_exponent", "reflected")
# The step's tape gives the EXTENDED_OUTPUTS of each state, each jump's rate and rise, and the
# SHARPNESSES.
SHARPNESSES = ("narrow_sharpness", "switch_sharpness", "rate_sharpness")
ROUGH_FIELDS = ("inflow", "growth", "zero_variance", "rest_variance", "steepness", "kick")
EXTENDED_OUTPUTS = (
    *("change", "drift", "shock", "exact_shock", "variance", "own_slope", "drift_at_zero"),
    *ROUGH_FIELDS,
)
# The columns of `Job.jump_table`. All but the count of marks are sets, written as bits.
JUMP_COLUMNS = ("changed", "shifted", "marks", "normal_marks")


class Job:
    """One call of the driver, in which every group of paths is run in every block."""

    # The addresses of the kernel's functions, and its programs for extended-range arithmetic.
    prepare: int
    advance: int
    evaluate: int
    jacobian: int
    take_segments: int
    renew: int
    react: int
    look: int  # 0 if nothing is watched
    coefficient_tape: Reals
    step_tape: Reals
    jacobian_tape: Reals
    jump_tapes: Reals  # the length of the longest, where each one starts, and the tapes
    outflow_tape: Reals  # of the cohorts
    switching: Reals  # how many coefficients differ between regimes, and which

    states: int
    species: int
    noises: int
    channels: int  # rows of noise for each step
    totals: int  # how many totals are conserved
    rough: int  # the set of rough species, as bits
    jumps: int
    reactions: int  # so many of the last jumps are reactions
    cohorts: int
    regimes: int  # 0 without a chain
    switched: int  # rows that each regime has of its own
    delays: int
    parameters_row: int
    switched_row: int
    totals_row: int
    clocks_row: int
    regimes_row: int
    lags_row: int
    times_row: int
    cohorts_row: int
    watch_row: int
    conditions: int
    jacobian_row: int
    coefficients_row: int
    tables_row: int  # each regime's values of the coefficients that `switching` lists
    history_row: int
    block_rows: int
    jump_table: Wholes  # over (jump, JUMP_COLUMNS)
    delayed: Wholes  # the state of each delay, as in `Dynamics.recalled`
    cohort_states: Wholes

    dt: float
    in_logarithms: int  # false for `milstein`
    level: int  # dt is the step for which noise is drawn, over 2^level
    chunk_steps: int  # how many steps one draw of noise lasts
    sums_noise: int
    has_fast_forcing: int  # whether any point has a fast change in time to follow
    has_events: int  # jumps, regimes, or switches in time
    only_reactions: int
    rates_vary: int  # whether some jump's rate depends on a state or on time
    tolerance: float  # of an implicit step

    groups: int
    blocks: int
    points: int
    paths: int
    marks: int
    point_of: Wholes  # over (block, lane)
    path_of: Wholes  # over (group, lane)
    mark_steps: Wholes
    starts: Reals  # over (point, path or 1, row), for the rows before `jacobian_row`
    has_draws: int  # whether each path has starting rows of its own
    seeds: Reals  # over (row, path)
    windows: Reals  # over (window, 3); see `structure/forcing.py`
    switch_times: Reals
    extras: int
    extra_rows: Wholes  # further rows that are recorded at each mark
    extra_records: Reals  # over (point, path, mark, extra)
    records: Reals  # over (RECORDED, point, path, mark, state)
    end_count: int
    end_rows: Wholes  # the rows that are recorded at the last mark only
    ends: Reals  # over (point, path, end)
    brownian: Reals  # over (path, mark, noise)

    # `clone` copies the `lasting_rows` of each parent to its clone's place. Both are counted in
    # lanes from the start of the first block.
    clones: int
    parents: Wholes
    clone_places: Wholes
    lasting: int
    lasting_rows: Wholes

    # These three are the driver's position. The segment and the node say which piece of the step it
    # is taking.
    step: int
    segment: int
    node: int
    is_eventful: int  # whether the last step had an event, or a species near 0

    # Space to work in.
    streams: Streams
    keys: Streams  # of the Brownian bridges
    lucks: Rows
    chance: Streams  # the key of all other draws
    block_space: Rows
    noise: Rows
    noise_totals: Rows
    no_noise: Rows
    split_noise: Rows  # the increments of what is left of a step, and then of its next segment
    draws: Rows  # for the marks of a jump
    stack: Rows
    registers: Rows
    matrices: Rows
    vectors: Rows


def field_names(kind: type) -> list[str]:
    return list(kind.__annotations__)


BLOCK_ROWS, STATE_ROWS = len(field_names(Block)), len(field_names(State))
TOTAL_ROWS, MEMBER_ROWS = len(field_names(Total)), len(field_names(Member))
CLOCK_ROWS, REGIME_ROWS = len(field_names(Clock)), len(field_names(Regime))
COHORT_ROWS = len(field_names(Cohort))


@functools.cache
def row_of(name: str, state: int | None = None) -> int:
    """The row of a field of the block, or of one of its states."""
    if state is None:
        return field_names(Block).index(name)
    return BLOCK_ROWS + state * STATE_ROWS + field_names(State).index(name)


# A path's future does not depend on these fields, or they are the same for all paths of a point. So
# a clone does without them, as it does without the fields of `State` from `change` on.
PASSING_OF_BLOCK = """failed_at subdivided implicit work step_excess reactions time phase middle
    length doubt narrow_sharpness switch_sharpness rate_sharpness refinement nearness leeway frozen
    longest last_window culprit uneven done busy stuck ring regime_since"""
PASSING_OF_STATE = """total drift_total integral last_mantissa last_exponent luck reflected proposed
    correction level least_waking drains outside_noise power dipped lift jumping uncounted plain"""


def passing_rows(states: int) -> list[int]:
    names = field_names(State)
    of_state = [*PASSING_OF_STATE.split(), *names[names.index("change") :]]
    rows = [row_of(name, j) for j in range(states) for name in of_state]
    return [*map(row_of, PASSING_OF_BLOCK.split()), *rows]


class Variant(NamedTuple):
    """What a kernel is generated for. `totals` and `rough` can differ between a model's points."""

    dynamics: Dynamics
    scheme: str
    totals: int = 0  # how many are conserved
    rough: frozenset[int] = frozenset()


class WatchRows:
    """The rows of a `Watch`, from the `first` on. Times are in steps."""

    def __init__(self, watch: Watch, first: int) -> None:
        self.now, self.last_look = first, first + 1
        sizes = map(len, (watch.conditions, watch.comparisons, watch.observed))
        edges = [*accumulate((size for size in sizes for _ in range(2)), initial=first + 2)]
        # A condition's luck is like `State.luck`, and its time is infinite until it has held.
        self.lucks, self.times, self.margins, self.variances, self.values, self.integrals = (
            range(*ends) for ends in pairwise(edges)
        )
        self.end = edges[-1]


@dataclass(frozen=True)
class Sections:
    """The first row of each later part of a block. The kernel's constants come last."""

    parameters_row: int
    switched_row: int  # the present regime's switched rows, which serve as further parameters
    totals_row: int
    clocks_row: int
    regimes_row: int
    lags_row: int  # each delay, in steps
    times_row: int  # the listed times of pulses, in steps
    cohorts_row: int
    watch_row: int  # see `WatchRows`
    jacobian_row: int  # the Jacobian of `State.drift`, row by row
    coefficients_row: int  # each is an extended-range number that depends on the parameters alone

    @classmethod
    def of(cls, dynamics: Dynamics, totals: int) -> "Sections":
        n, delays, chain = dynamics.states, len(dynamics.recalled), dynamics.chain
        switched = len(chain.switched if chain else ()) + len(dynamics.jumps) * dynamics.species
        sizes = [
            BLOCK_ROWS + (n + delays) * STATE_ROWS,
            dynamics.parameters,
            switched,
            totals * (TOTAL_ROWS + n * MEMBER_ROWS),
            len(dynamics.jumps) * CLOCK_ROWS,
            len(chain) * (REGIME_ROWS + len(chain) + switched) if chain else 0,
            delays,
            sum(len(jump.times) + 1 for jump in dynamics.jumps if jump.times),
            len(cohorts(dynamics)) * COHORT_ROWS,
            WatchRows(dynamics.watch, 0).end * bool(dynamics.watch),
            n**2,
        ]
        return cls(*accumulate(sizes))

    @property
    def switched(self) -> int:
        return self.totals_row - self.switched_row

    def clock_row(self, name: str, k: int) -> int:
        return self.clocks_row + k * CLOCK_ROWS + field_names(Clock).index(name)

    def log_mean_row(self, dynamics: Dynamics, k: int, j: int) -> int:
        return self.totals_row - (len(dynamics.jumps) - k) * dynamics.species + j

    def regime_row(self, name: str, r: int, regimes: int) -> int:
        each = REGIME_ROWS + regimes + self.switched
        return self.regimes_row + r * each + field_names(Regime).index(name)


HEADER = 2
COPIES = 8  # the most copies of a tape that are run; `evaluation.py` says what they are for


class Op(IntEnum):
    NUMBER = 0  # its operands are a mantissa and an exponent
    LENGTH = 1
    NOISE = 2  # its operand is a channel, or the place of a mark
    MIDDLE = 3
    DT = 4
    STATE = 5
    TIME = 6
    PARAMETER = 7
    ADD = 8
    MULTIPLY = 9
    DIVIDE = 10
    POWER = 11
    MIN = 12
    MAX = 13
    SERIES = 14  # its second operand is the place of its table, counted from the outputs' end
    FUNCTION = 15  # and those after it: the first of COMPILED, and the others in turn


COMPILED = ("expm1", "log1p", *(f.compiled for f in FUNCTIONS.values() if f.compiled))
