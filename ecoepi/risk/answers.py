"""An answer about risk, with why it is only a bound, or is less precise than was asked."""

from enum import IntEnum
from typing import NamedTuple, Self

from ecoepi.risk.intervals import Estimate


class Caveat(IntEnum):
    """A number that stores keep and that may never change, and a text without commas."""

    text: str

    def __new__(cls, number: int, text: str = "") -> Self:
        caveat = int.__new__(cls, number)
        caveat._value_, caveat.text = number, text
        return caveat

    NONE = 0
    NEGLIGIBLE = 1, "the risk is below `smallest` so a bound is given"
    IMPRECISE = 2, "the work allowed did not reach the precision"
    UNEVEN = 3, "the weighted ensembles did not agree so only bounds are given"
    UNSETTLED = 4, "the hazard had not settled when the work allowed ran out"
    TRAPPED = 5, "some paths reach another lasting state that may decide the mean"
    FAILED_PATHS = 6, "some paths failed and either outcome is allowed for them"
    NO_STEP = 7, "no affordable step makes the bias small enough"
    LONG_DELAY = 8, "a delay has too many steps for the walkers to fit in memory"
    ESCAPES = 9, "it may grow for ever"
    NEVER_FALLS = 10, "nothing can take it below the threshold"
    STARTS_BELOW = 11, "it starts below the threshold"
    LEAPS = 12, "jumps with marks too rare to be drawn may add to the risk"
    SERIES_ENDS = 13, "a series ends so only the time up to t_end is known"


class Answer(NamedTuple):
    estimate: Estimate
    caveat: Caveat = Caveat.NONE
    by_splitting: bool = False
