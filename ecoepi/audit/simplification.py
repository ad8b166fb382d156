"""Make a failure easy to read: as few values as possible away from the study's, in two digits."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ecoepi.audit.box import Values
from ecoepi.audit.case import Case
from ecoepi.audit.finding_points import at_once
from ecoepi.audit.hearings import FAILS, Screen
from ecoepi.audit.search import Tried
from ecoepi.audit.theorem_run import Asking
from ecoepi.study.grid import to_digits

DIGITS = (2, 3, 4, 6, 12)  # more than two only where the conditions leave no room
TURNS, TRIED_IN_A_TURN, PARENTS = 8, 48, 24
MISSES = 1  # how many turns may find nothing simpler, since the candidates are random
CLEAR = 0.1  # the strain that makes a failure clear; half of the best failure's is enough too
SHAKE = 0.15  # the share by which a neighbour's values are nearer to the study's
# By how much the values may move, in search of round ones that meet the conditions or fail plainly.
NUDGES = (0, 0, 0.1, 0.4)


@dataclass(frozen=True)
class Failures:
    settings: np.ndarray  # over (point, range)
    choice: np.ndarray  # the last share of the place
    records: np.ndarray

    def at(self, rows: np.ndarray) -> Self:
        return type(self)(self.settings[rows], self.choice[rows], self.records[rows])

    def values(self, case: Case) -> Values:
        return case.region.completed(self.settings, self.choice)

    @property
    def strain(self) -> np.ndarray:
        """At each point, the strain of the claim that fails most plainly.

        A failure whose strain is unknown counts as clear. One that only other starts show counts
        for little, as no path of its study would show it.
        """
        strains = np.nan_to_num(self.records["strain"], nan=CLEAR)
        strains[~self.records["from_here"]] /= 100
        return np.where(self.records["fails"], strains, -np.inf).max(axis=1)


def clearest_failures(case: Case, tried: Tried) -> Failures:
    """The failures, with the clearest first.

    Those that needed fewer rounds are favoured, as they are quick to run again.
    """
    places = tried.places[failed := tried.records["verdict"] == FAILS]
    found = Failures(case.box.settings(places), places[:, -1], tried.records[failed])
    return found.at(np.argsort(-found.strain / 2.0 ** found.records["rounds"], kind="stable"))


def _clutter(case: Case, settings: np.ndarray) -> np.ndarray:
    """How hard each point is to read: the number of changed values, and then their digits."""
    changed = settings != case.box.home
    longer = sum((changed & (to_digits(settings, n) != settings)).any(axis=1) for n in DIGITS)
    return changed.sum(axis=1) * (len(DIGITS) + 1) + longer


def _simpler(case: Case, parents: Failures, random: np.random.Generator) -> Failures:
    """Points that meet the conditions, and are simpler than the first parent."""
    home, (count, size) = case.box.home, (2 * at_once(case.region), len(case.box.ranges))
    rows = random.integers(len(parents.choice), size=count)
    reset = random.random((count, size)) < random.random((count, 1))
    nudges = random.uniform(-1, 1, reset.shape) * random.choice(NUDGES, (count, 1))
    # The first parent is tried as it is, and without each of its changes.
    first = min(size + 1, count)
    rows[:first], reset[:first], nudges[:first] = 0, np.eye(first, size, -1, bool), 0
    found = parents.at(rows)
    reset = (reset & ~np.isnan(home)) | (found.settings == home)
    low, high = case.box.ends
    exact, lacking = (found.settings * (1 + nudges)).clip(low, high), np.arange(count)
    for digits in DIGITS:
        # A value near an end of its range must not be rounded to outside the range.
        inside = exact.clip(
            *(low + np.abs(low) / 10**digits * 5, high - np.abs(high) / 10**digits * 5)
        )
        own = to_digits(exact, digits)
        own = np.where((own < low) | (own > high), to_digits(inside, digits), own)
        found.settings[lacking] = np.where(reset, home, own)[lacking]
        fits = ((found.settings >= low) & (found.settings <= high)).all(axis=1)[lacking]
        lacking = lacking[~fits | (case.region.margin_at(found.at(lacking).values(case)) <= 0)]
    clutter, best = _clutter(case, found.settings), _clutter(case, parents.settings[:1])
    rows = np.sort(np.unique(found.settings, axis=0, return_index=True)[1])
    rows = np.setdiff1d(rows[clutter[rows] < best], lacking)
    # Take equally many of each degree of simplicity, since the simplest are the least likely to
    # fail.
    turn = np.array([(clutter[rows[:n]] == clutter[row]).sum() for n, row in enumerate(rows)])
    chosen = rows[np.argsort(turn, kind="stable")][:TRIED_IN_A_TURN]
    return found.at(np.union1d(chosen, rows[rows < first]))


def _shaken(case: Case, failures: Failures) -> Failures:
    """The failures, each moved a little towards the study's values where the conditions allow."""
    home, own = case.box.home, failures.settings
    towards = np.nan_to_num(np.sign(home - own)) * np.fmin(SHAKE * np.abs(own), np.abs(home - own))
    moved = Failures(own + towards, failures.choice, failures.records.copy())
    outside = case.region.margin_at(moved.values(case)) <= 0
    moved.settings[outside] = own[outside]
    return moved


def simplified(case: Case, failures: Failures) -> Asking[list[Failures]]:
    """Simplify the failures in several turns, and return each turn's simplest, best turn first.

    Only the screen has judged the results. Simplifying leads towards the border of the failures,
    where chance decides. So a point is preferred if its neighbour on that side fails too, on other
    noise.
    """
    least, rounds = min(CLEAR, failures.strain[0] / 2), max(1, int(failures.records["rounds"][0]))
    parents = failures.at(np.flatnonzero(failures.strain >= least)[:PARENTS])
    firm: list[Failures] = []
    frail: list[Failures] = []
    misses = 0
    for turn in range(TURNS):
        tried = _simpler(case, parents, case.random(2, turn))
        tried.records[:] = yield from case.verdicts(Screen, tried.values(case), rounds=rounds)
        tried = tried.at(np.flatnonzero(tried.strain >= least))
        tried = tried.at(np.lexsort((-tried.strain, _clutter(case, tried.settings)))[:PARENTS])
        beside = _shaken(case, tried).values(case)
        again = yield from case.verdicts(Screen, beside, noise=2, rounds=rounds)
        if len(both := np.flatnonzero(again["verdict"] == FAILS)):
            firm.insert(0, parents := tried.at(both))
        elif len(again) and not firm:
            frail.insert(0, parents := tried)
        elif (misses := misses + 1) > MISSES:
            break
    return firm + frail
