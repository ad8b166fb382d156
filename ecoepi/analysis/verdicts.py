"""Judge each claim at each point, in every way in which the system can end there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecoepi.analysis.evidence import Evidence, Interval
from ecoepi.analysis.findings import findings_of
from ecoepi.analysis.judgement import Judgement
from ecoepi.analysis.reasons import EXTINCT, PERSISTENT, UNDECIDED, Reason, in_words
from ecoepi.model.expression import evaluate, names
from ecoepi.model.model import Claim, Model, Theorem

# All are shares of the bound. A bound that holds with equality cannot be shown to hold, only to be
# missed by little.
TOLERANCE = 0.005  # by which an estimate may miss it
AIM = 0.04  # rounds go on until the truth can miss it by no more
MOST_MISS = 0.1  # if the truth may miss it by more, it is not supported
LEAST_MISS = 0.02  # by which the truth must miss it, for a refutation


@dataclass(frozen=True)
class Finding:
    """One claim at every point."""

    supported: np.ndarray
    refuted: np.ndarray
    clarity: np.ndarray  # larger where a refutation is plainer
    evidence: Callable[[int], str]
    grounds: np.ndarray  # (point, slot): the experiments on which a refutation rests
    unclear: np.ndarray  # (measure, point, slot, state): the estimates that leave it open


@dataclass(frozen=True)
class Judge:
    model: Model
    values: Mapping[str, np.ndarray]  # of every parameter and initial value
    spread: np.ndarray  # (point, state): of the ensemble's final states
    evidence: Evidence
    judgement: Judgement

    @cached_property
    def findings(self) -> np.ndarray:
        return findings_of(self.evidence, self.judgement)

    @cached_property
    def reasons(self) -> np.ndarray:
        return in_words(list(self.model.species), self.judgement.reason, self.judgement.named)

    @cached_property
    def fate(self) -> np.ndarray:
        return self.judgement.fate

    def describe(self, j: int, i: int) -> str:
        rate, error = self.findings["rate"][i, j], self.findings["rate_se"][i, j]
        measured = f" (invasion rate {rate:.4g} ± {error:.2g})" if np.isfinite(rate) else ""
        return f"{self.model.states[j]} is {self.fate[i, j]}{measured}: {self.reasons[i, j]}"

    def of(self, theorem: Theorem) -> list[Finding]:
        """A theorem speaks of every start, unless its conditions name an initial value."""
        named = names(*theorem.conditions)
        for name, node in reversed(list(self.model.thresholds.items())):
            named += names(node) if name in named else []
        any_start = not set(named) & set(self.model.states)
        return [(self.bound if c.bound else self.fate_claim)(c, any_start) for c in theorem.claims]

    def _ends_and_voices(self) -> np.ndarray:
        voice = self.judgement.voice
        speaks = (voice[..., None] == np.arange(voice.shape[1])).any(axis=1)
        return (voice >= 0) | speaks | (self.evidence.faces.absent == 0)

    def _nothing_unclear(self) -> np.ndarray:
        return np.zeros((2, *self.judgement.present.shape), bool)

    def fate_claim(self, claim: Claim, any_start: bool) -> Finding:
        j = self.model.states.index(claim.state)
        reason, opposite = self.judgement.reason[:, j], {PERSISTENT: EXTINCT, EXTINCT: PERSISTENT}
        refuted = (self.fate[:, j] == opposite[claim.kind]) | (
            (reason == Reason.PRIORITY) & any_start
        )
        if claim.kind == PERSISTENT:
            refuted |= (reason == Reason.ATTRACTING_CYCLE) & any_start
        # That it dies out rests on the ends alone. Anything else rests on the other faces too.
        grounds = self._ends_and_voices() | self.evidence.absent[..., j] * (
            self.fate[:, [j]] != EXTINCT
        )
        grounds |= (reason == Reason.ATTRACTING_CYCLE)[:, None]
        return Finding(
            self.fate[:, j] == claim.kind,
            refuted,
            np.abs(self.findings["rate"][:, j]),
            lambda i: f"{claim.kind}({claim.state}): {self.describe(j, i)}",
            grounds,
            self._nothing_unclear(),
        )

    def limits(self, kind: str, j: int) -> Interval:
        """The long-run value of a measure in each end, over (point, slot). NaN where unknown.

        A species that is gone averages 0, and one that stays bounded and present grows at rate 0.
        """
        judgement, records = self.judgement, self.evidence.records
        interval = self.evidence.interval("rate" if kind == "growth_rate" else "level")
        own = np.stack(interval)[..., j]
        best = np.take_along_axis(own, np.maximum(judgement.voice, 0)[None], axis=2)
        # The run that approaches a face, and the run on that face, estimate the same thing.
        best = np.where((own[1] > best[2]) | (own[2] < best[1]), np.nan, best)
        present, gone = judgement.present[..., j], judgement.gone[..., j]
        decided = self.fate[:, [j]] != UNDECIDED
        if j >= len(self.model.species):
            return Interval(*best)
        if kind == "time_average":
            return Interval(*np.select([gone & decided, present & decided], [0.0, best], np.nan))
        rising, absorbed = records["escaping"][..., j], records["absorbed"][..., j] == 1
        absorbed = absorbed | np.take_along_axis(absorbed, np.maximum(judgement.voice, 0), axis=1)
        cases = [gone & absorbed, gone & decided, present & rising, present & decided]
        return Interval(*np.select(cases, [-np.inf, best, own, 0.0], np.nan))

    @np.errstate(all="ignore")
    def bound(self, claim: Claim, any_start: bool) -> Finding:
        assert claim.bound
        j, judgement = self.model.states.index(claim.state), self.judgement
        bound = evaluate(claim.bound, self.model.with_thresholds(self.values))
        bound = bound * np.ones(len(self.fate))
        scale = np.where(np.isfinite(bound), np.abs(bound), 0.0)
        if j >= len(self.model.species):  # a variable's bound may be 0, which sets no scale
            scale = np.fmax(scale, self.spread[:, j])
        value, low, high = self.limits(claim.kind, j)
        least, most = _misses(claim.relation, low - bound[:, None], high - bound[:, None])
        exact = low == high
        if claim.relation in ("<", ">", "!="):
            equal = exact & (value == bound[:, None])
            least, most = np.where(equal, np.inf, least), np.where(equal, np.inf, most)
        least, most = (np.where(m > 0, m / scale[:, None], m) for m in (least, most))
        holds = (most <= TOLERANCE) | ((least <= TOLERANCE) & (most <= MOST_MISS))
        # A face that only leads on to another adds nothing, and paths from the start are not on it.
        slots = np.arange(judgement.voice.shape[1])
        is_end = (judgement.voice == slots) | ((judgement.voice >= 0) & (slots == 0))
        # But what has been absorbed on it does not come back, even where it could invade.
        absorbed = (self.evidence.absent & (self.evidence.records["absorbed"] == 1)).any(axis=2)
        is_end |= (judgement.voice >= 0) & absorbed
        fails = least > LEAST_MISS
        whole = is_end.any(axis=1) & ~judgement.cycling
        refuted = whole & (fails | ~is_end).all(axis=1)
        # Under a priority effect each lasting end is reached from some starts.
        several = (judgement.reason == Reason.PRIORITY).any(axis=1) & any_start
        refuted |= several & (fails & judgement.lasting[..., j]).any(axis=1)
        supported = whole & (holds | ~is_end).all(axis=1)

        unclear = self._nothing_unclear()
        vague = is_end & ~(holds & (most <= AIM)) & ~fails & ~exact & ~refuted[:, None]
        point, slot = np.nonzero(vague & ((self.fate[:, [j]] != UNDECIDED) | ~np.isnan(value)))
        measure = int(claim.kind == "time_average")
        unclear[measure, point, judgement.voice[point, slot], j] = True
        unclear[measure, point, slot, j] |= np.isnan(value[point, slot])
        worst = np.where(is_end, np.nan_to_num(least, nan=np.inf), -np.inf)
        shown = np.where(refuted[:, None] & ~fails, -np.inf, worst).argmax(axis=1)
        found = [np.take_along_axis(v, shown[:, None], 1)[:, 0] for v in (value, low, high)]

        def evidence(i: int) -> str:
            stated = f"{claim.kind}({claim.state}) {claim.relation} {bound[i]:.5g}"
            middle, lower, upper = (v[i] for v in found)
            if self.fate[i, j] and (np.isnan(middle) or lower == upper or not whole[i]):
                return f"{stated}: {self.describe(j, i)}"
            if not np.isfinite(upper - lower):
                return f"{stated}: no estimate can be trusted, as it is unsettled or heavy-tailed"
            return f"{stated}: found {middle:.5g}, between {lower:.5g} and {upper:.5g}"

        # That it is 0 because the species persists rests on the faces without it.
        grounds = self._ends_and_voices() | self.evidence.absent[..., j] * (
            self.fate[:, [j]] != EXTINCT
        )
        clarity = np.abs(found[0] - bound) / (scale + np.abs(found[0]))
        return Finding(supported, refuted, clarity, evidence, grounds, unclear)


def _misses(relation: str, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most by which a relation to 0 is missed, for a value in an interval."""
    if relation[0] == "<":
        return low, high
    if relation[0] == ">":
        return -high, -low
    if relation == "==":
        return np.maximum(low, -high), np.maximum(high, -low)
    return 0 * low, np.where((low > 0) | (high < 0), 0.0, np.inf)
