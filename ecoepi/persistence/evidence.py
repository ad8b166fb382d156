"""The community runs at some points, and what each of them shows by itself."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecoepi.ensemble.estimates import student
from ecoepi.model.dynamics import Dynamics
from ecoepi.persistence.community_run import E_FOLDS
from ecoepi.persistence.error_budget import CHANCE
from ecoepi.structure.absence import is_frozen
from ecoepi.structure.faces import NO_FACE, Faces, as_bits, as_members
from ecoepi.structure.influence import upstream

LEAST_FALL = 2  # the e-folds by which a species must fall in the window to be seen to die out
IMPERCEPTIBLE = 1e-3  # e-folds over the window; a smaller rate has no known sign


class Interval(NamedTuple):
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Reading(NamedTuple):
    """What one community run shows, reduced to yes or no for each state.

    Each field is a set of states, as bits, except the last three, which are flags for the whole
    community run.
    """

    absent: int
    invades: int  # surely grows while rare
    declines: int  # surely declines while rare
    wanes: int  # a resident that is on its way down, and that nothing is seen to stop
    falls: int  # a resident that has fallen far, and surely goes on falling
    overtaken: int  # a resident that falls only while it outnumbers a rare species that gains on it
    unfed: int  # a resident on its way down that is not surely pushed back from 0
    absorbed: int  # reaches 0 when rare, for good
    vanished: int  # absorbed at 0 on every path
    touched_zero: int  # exactly 0 on some path, though it may be fed again
    may_sink: int  # chance can take it to 0 for good, from this community
    sinks: int  # chance surely will take it to 0 for good
    steady: int  # has come to rest, or into a lasting fluctuation or growth
    adrift: int  # a species that is still rising above its start, or a variable that wanders
    sinking: int  # a resident whose logarithm falls far between the halves of the window
    growing: int  # a resident that surely grows without limit
    lags: int  # grows while rare, but not surely faster than the residents that grow without limit
    split: int  # invades some of the community's stable states, and not others
    valid: int
    overflowed: int
    damped: int  # disturbances of the residents die away


@dataclass(frozen=True)
class Evidence:
    """The records of the community runs at some points, and the intervals that follow from them.

    `records`, `chance` and `reruns` are over (point, slot). `chance` is the one-sided chance that
    each community run's intervals allow to sampling error, and `reruns` counts its further rounds.
    """

    dynamics: Dynamics
    points: np.ndarray
    t_end: float
    faces: Faces
    records: np.ndarray  # their fields are described in `community_run.py`
    chance: np.ndarray
    reruns: np.ndarray

    @property
    def absent(self) -> np.ndarray:
        """Over (point, slot, state): whether the state is absent from the face."""
        return as_members(np.maximum(self.faces.absent, 0), self.dynamics.states)

    def sampling(self, measure: str, chance: float | None = None) -> np.ndarray:
        """Over (point, slot, state): the part of an interval's half-width that is due to chance."""
        chances = self.chance if chance is None else np.full(self.chance.shape, chance)
        multiple = np.zeros(chances.shape)
        for each in np.unique(chances).tolist():
            multiple[chances == each] = student(each, self.records["paths"][chances == each])
        return multiple[..., None] * self.records[measure + "_se"]

    def doubts(self, measure: str) -> tuple[np.ndarray, np.ndarray]:
        """By how much each estimate may be lower and higher, because its run is too short."""
        void = self._feels_a_trough() & (self.absent == (measure == "rate"))
        below, above = self.records[measure + "_below"], self.records[measure + "_above"]
        return np.where(void, np.inf, below), np.where(void, np.inf, above)

    @cached_property
    def _without(self) -> np.ndarray:
        """Over (point, slot, species): the slot of the least face that lacks that species too."""
        faces, slots = self.faces.absent, []
        for j in range(self.dynamics.species):
            wanted = (faces | 1 << j)[..., None]
            fits = (faces[:, None] >= 0) & (faces[:, None] & wanted == wanted)
            slots.append(np.where(fits.any(axis=2), fits.argmax(axis=2), NO_FACE))
        return np.stack(slots, axis=-1)

    def _feels_a_trough(self) -> np.ndarray:
        """Over (point, slot, state): whether the state is affected by another resident in a trough.

        Such a resident is fading, but not surely for good, and would grow if it were rare. It will
        come back, perhaps far above where it was seen, as in a cycle with deep troughs. A
        community run's estimates are for its community without the fading members, and so say
        nothing about that return.
        """
        species, slots, records = self.dynamics.species, self._without, self.records
        fading = records["fading"][..., :species] & (slots != NO_FACE)
        grows = records["rate"][..., :species] > 0
        fading &= ~(records["rate"] < -records["rate_above"])[..., :species]
        affects = (upstream(self.dynamics) & ~np.eye(self.dynamics.states, dtype=bool)).T[:species]
        feels = np.zeros(records["fading"].shape, bool)
        # Repeated, as the run without that resident may be in a trough too.
        for _ in range(species):
            may_grow = np.take_along_axis(grows | feels[..., :species], slots.clip(0), axis=1)
            before, feels = feels, (fading & may_grow) @ affects
            if (feels == before).all():
                break
        return feels

    @np.errstate(invalid="ignore", divide="ignore")
    def interval(self, measure: str, chance: float | None = None) -> Interval:
        """The estimates of `rate` or `level` with their intervals, over (point, slot, state).

        They are NaN where nothing is known.
        """
        records, value = self.records, self.records[measure]
        down = up = self.sampling(measure, chance)
        both, (below, above) = records[measure + "_step"], self.doubts(measure)
        if measure == "rate":
            both = both + IMPERCEPTIBLE / records["window"][..., None]
            stricter = np.fmax(down / self.sampling(measure, CHANCE), 1)
            down = np.fmin(down, (value - records["rate_floor"]).clip(0) * stricter)
        interval = np.stack([value, value - down - both - below, value + up + both + above])
        if measure == "rate":
            interval[:, self.absent & (records["absorbed"] == 1)] = -np.inf
        return Interval(*interval)

    def frozen_without(self, gone: np.ndarray) -> np.ndarray:
        """Over (point, species): those that nothing changes once the `gone` ones are absent."""
        return is_frozen(self.dynamics, self.points, self.t_end, gone | self.faces.never)

    @np.errstate(invalid="ignore")
    def readings(self) -> np.ndarray:
        """The fields of Reading, over (point, slot, field)."""
        records, absent, rate = self.records, self.absent, self.interval("rate")
        n, species = self.dynamics.states, self.dynamics.species
        resident = ~np.pad(self.faces.never, [(0, 0), (0, n - species)])[:, None] & ~absent
        error = self.sampling("rate") + records["rate_step"]
        holds = records["holding"] > 0
        fading = records["fading"] & ~holds
        declines = absent & (rate.high < 0)
        falls = fading & (rate.high < 0) & (records["e_folds"] < -LEAST_FALL)
        best_rare = np.fmax.reduce(np.where(absent, rate.low, -np.inf), axis=2, keepdims=True)
        growing = records["growing"] & (rate.low > 0)
        fastest_growth = np.where(growing, rate.high, 0).max(axis=2, keepdims=True)
        sets = [
            absent,
            absent & (rate.low > 0) & ~self._depends_on_the_start(),
            declines,
            fading & (rate.value + records["ceiling"] - error < 0)
            | resident & (records["at_zero"] == 1),
            falls,
            falls & records["ranked"] & (rate.high < best_rare),
            records["fading"] & ~(rate.value - error > 0),
            (records["absorbed"] == 1) & absent,
            (records["absorbed"] == 1) & resident,
            (records["at_zero"] > 0) & resident,
            as_members(self.faces.may_sink, n) | self._fed_only_elsewhere() & resident,
            as_members(self.faces.sinks, n),
            holds | growing | (records["relaxed"] & self._is_not_just_slow(rate, declines)),
            records["escaping"]
            | (records["growing"] & ~growing)
            | (records["unexplored"] & records["neutral"] & (np.arange(n) >= species)),
            records["sinking"],
            growing,
            absent & (rate.low > 0) & (rate.low <= fastest_growth),
            records["split"],
        ]
        marks = [records[name] for name in ("valid", "overflowed", "damped")]
        readings = np.stack([*map(as_bits, sets), *marks], axis=-1)
        readings[..., 0] = self.faces.absent
        return readings

    def _fed_only_elsewhere(self) -> np.ndarray:
        """Over (point, slot, state): the species that are never absent, but can be absorbed after
        all.

        The equations may feed a species at 0, and yet not do so at the states that a community
        visits.
        """
        records, variables = self.records, self.dynamics.states - self.dynamics.species
        never_absent = np.pad(self.faces.never_absent, [(0, 0), (0, variables)])[:, None]
        return never_absent & records["unsupported"] & ~records["fading"]

    def _depends_on_the_start(self) -> np.ndarray:
        """Over (point, slot, state): whether the rate rests on a state that stays where it is put.

        The susceptibles after an epidemic are such a state. A positive rate then says nothing about
        where that state ends up.
        """
        neutral = self.records["neutral"].copy()
        if neutral.any():
            constant = self.frozen_without(np.zeros_like(self.faces.never))
            neutral[..., : self.dynamics.species] &= ~constant[:, None]
            neutral[..., self.dynamics.species :] &= ~neutral[:, :1, self.dynamics.species :]
        return neutral @ upstream(self.dynamics).T

    def _is_not_just_slow(self, rate: Interval, declines: np.ndarray) -> np.ndarray:
        """Over (point, slot, state): false for a resident that may only be falling slowly.

        A resident that could not invade counts as steady only if it would have fallen far at the
        rate that it has when rare, and did not.
        """
        result = np.ones(declines.shape, bool)
        for j in range(self.dynamics.species):
            exists, without = self._without[..., j] != NO_FACE, self._without[..., j].clip(0)
            expected = np.take_along_axis(rate.high[..., j], without, 1) * self.records["window"]
            clings = (expected < -E_FOLDS) & (self.records["e_folds"][..., j] > expected / 3)
            cannot = exists & np.take_along_axis(declines[..., j], without, 1)
            result[..., j] = clings | ~cannot
        return result
