"""Paths of one point that stop after some steps, and can then be looked at, cloned and resumed.

A *walker* is such a path. Its saved state is its lane of a block, so it has the regime, the clocks
and the past of the delayed states. Noise belongs to a walker's place and not to the walker, so a
clone parts from its parent at once.
"""

import math
from typing import Any

import numpy as np

from ecoepi.solver import layout as L
from ecoepi.solver.integrate import (
    Stepper,
    driver_entry,
    job_of,
    raw,
    starting_fields,
    stepping_fields,
)
from ecoepi.structure.order_at_zero import roughness

# Walker i draws from stream i % STREAMS. That is a multiple of any CPU's LANES, so no result
# depends on those.
STREAMS = 16
FIRST_HORIZON = 4096  # steps


class Walkers:
    """Room for `count` walkers, which all begin at the point's start.

    With `level` -1 they take steps of twice dt, on the noise that level 0 gets from the same
    seeds. Times are always counted in steps of dt, and must then be even.
    """

    def __init__(
        self, stepper: Stepper, point: np.ndarray, count: int, seeds: np.ndarray, level: int = 0
    ) -> None:
        self.stepper, self.point, self.stride = stepper, point, 2**-level
        self.dynamics, self.variant = stepper.dynamics, stepper.variant(point)
        self.sections = L.Sections.of(self.dynamics, self.variant.totals)
        self.count, self.step = count, 0
        self._marks = np.zeros(2, np.int64)
        self._fixed = stepping_fields(stepper, level) | {
            "paths": STREAMS,
            "groups": STREAMS // L.LANES,
            "path_of": np.arange(STREAMS, dtype=np.int64),
            "marks": 2,
            "sums_noise": True,
        }
        longest = self.dynamics.lags(point[None]).max(initial=0) / stepper.dt
        given = self._planned(max(FIRST_HORIZON, math.ceil(longest) + 2))
        blocks, rows = -(-count // L.LANES), given["block_rows"]
        self.past_rows = rows - given["history_row"]
        sections = self.sections
        passing = L.passing_rows(given["states"] + given["delays"])
        passing += range(sections.parameters_row, sections.switched_row)
        passing += range(sections.lags_row, sections.coefficients_row)
        lasting = np.setdiff1d(np.arange(rows, dtype=np.int64), passing)
        given |= {"mark_steps": self._marks, "point_of": np.zeros(blocks * L.LANES, np.int64)}
        given |= {"lasting": len(lasting), "lasting_rows": lasting}
        self._job, self._fields = job_of(self.variant, given, blocks)
        self._blocks = self._fields["block_space"][: blocks * rows * L.LANES]
        self._blocks = self._blocks.reshape(blocks, rows, L.LANES)
        self._noise = self._fields["noise_totals"][: blocks * self.dynamics.noises * L.LANES]
        self._noise = self._noise.reshape(blocks, -1, L.LANES)
        self._resume, self._clone = (driver_entry(self.variant, k) for k in ("resume", "clone"))
        self.advance(0, seeds)

    @staticmethod
    def seeds(stepper: Stepper, random: np.random.Generator) -> np.ndarray:
        """Fresh bits for `Job.seeds`."""
        dynamics = stepper.dynamics
        rows = (4 * len(stepper.purposes) + 1) * dynamics.noises + dynamics.species + 1
        return random.bit_generator.random_raw((rows, STREAMS))

    def _planned(self, horizon: int) -> dict[str, Any]:
        """The job's fields, with the switches and the fast forcing up to that step."""
        self._horizon, points = horizon, self.point[None]
        fields = self._fixed | {"mark_steps": np.array([horizon // self.stride + 1])}
        rarity, powers = np.zeros((1, self.dynamics.species)), roughness(self.dynamics, points)
        weights = self.stepper.totals(points)
        return starting_fields(self.variant, fields, points, rarity, weights, powers)

    def _plan_further(self, horizon: int) -> None:
        planned = self._planned(horizon)
        for name in ("windows", "switch_times", "has_fast_forcing"):
            self._fields[name] = planned[name]
            setattr(self._job, name, raw(planned[name]))
        for row in map(L.row_of, ("window", "last_window", "longest")):
            self._blocks[:, row] = planned["starts"][0, row]
        passed = self._blocks[:, L.row_of("switch")].astype(int)
        self._blocks[:, L.row_of("switch_due")] = planned["switch_times"][passed]

    def __getitem__(self, row: int) -> np.ndarray:
        return self._blocks[: -(-self.count // L.LANES), row].flatten()[: self.count]

    def __setitem__(self, row: int, values: np.ndarray | float) -> None:
        padded = np.empty((-(-self.count // L.LANES), L.LANES))
        padded.flat[self.count :] = np.ravel(values)[-1]
        padded.reshape(-1)[: self.count] = values
        self._blocks[: len(padded), row] = padded

    def clone(self, parents: np.ndarray, places: np.ndarray) -> None:
        """Copy each parent to its place. No place may be that of a parent."""
        parents, places = (np.ascontiguousarray(index, np.int64) for index in (parents, places))
        job = self._job
        job.clones, job.parents, job.clone_places = len(places), raw(parents), raw(places)
        self._clone(job)

    def advance(self, steps: int, seeds: np.ndarray) -> None:
        self._noise[:] = 0
        if self.dynamics.forced and self.step + steps > self._horizon:
            self._plan_further(4 * (self.step + steps))
        self._marks[:] = self.step // self.stride, (self.step + steps) // self.stride
        self._job.seeds, self._job.blocks = raw(seeds), -(-self.count // L.LANES)
        self._resume(self._job)
        self.step += steps

    def increments(self, places: np.ndarray) -> np.ndarray:
        """Over (noise, walker): how the Brownian motions changed in the last advance."""
        return np.asarray(self._noise[places // L.LANES, :, places % L.LANES].T)

    def _level(self, j: int, mantissa: int, exponent: int) -> np.ndarray:
        if j >= self.dynamics.species:
            return self[mantissa]
        return np.asarray(np.log(self[mantissa]) + self[exponent] * math.log(2))

    def level(self, j: int) -> np.ndarray:
        """The value of a variable, or ln x of a species. That is below ABSENT where x is 0."""
        return self._level(j, L.row_of("mantissa", j), L.row_of("exponent", j))

    def past(self, delay: int, shares: np.ndarray) -> np.ndarray:
        """Over (share, walker): the level of a delay's state, those shares of the delay ago."""
        j, block = self.dynamics.delays[delay].state, self._blocks[0, :, 0]
        size, lag = int(block[L.row_of("ring")]), block[self.sections.lags_row + delay]
        slots = (self.step // self.stride - np.ceil(lag * shares).astype(int)) % size
        rows = self._fields["history_row"] + 2 * (delay * size + slots)
        return np.array([self._level(j, row, row + 1) for row in rows])

    def crossing(self, j: int) -> np.ndarray:
        """The step at which species j first fell below the threshold, or infinity."""
        crossing = self[L.row_of("crossing", j)]
        return np.where(crossing == L.UNBORN, np.inf, crossing * self.stride)

    @property
    def failed(self) -> np.ndarray:
        return self[L.row_of("status")] != 0

    @property
    def regime(self) -> np.ndarray:
        return self[L.row_of("regime")]

    def watch_only(self, j: int) -> None:
        """Stop looking for the crossings of other species, since that slows the steps near them."""
        for other in set(range(self.dynamics.species)) - {j}:
            for name in ("crossing", "threshold", "near"):
                self[L.row_of(name, other)] = 0.0

    def clock_rates(self) -> np.ndarray:
        """Over (clock, walker): the rate of each random jump, and last that of leaving the regime.

        A *clock* rings when its integrated rate has used up an exponential draw.
        """
        rates = [self[self.sections.clock_row("rate", k)] for k in self._random_jumps]
        if chain := self.dynamics.chain:
            rows = [self.sections.regime_row("leaving", r, len(chain)) for r in range(len(chain))]
            rates.append(self._blocks[0, rows, 0][self.regime.astype(int)])
        return np.reshape(rates, (-1, self.count))

    @property
    def _random_jumps(self) -> list[int]:
        return [k for k, jump in enumerate(self.dynamics.jumps) if jump.rate]

    @np.errstate(divide="ignore")
    def wind_clocks(self, draws: np.ndarray) -> None:
        """Give the clocks new draws. That changes no law, since such a draw has no memory."""
        for k, draw in zip(self._random_jumps, draws, strict=False):
            self[self.sections.clock_row("left", k)] = draw
        if self.dynamics.chain:
            steps = draws[-1] / (self.clock_rates()[-1] * self.stepper.dt)
            self[L.row_of("regime_due")] = (self.step + steps) / self.stride
