"""Judge each claim at each point, in every attractor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ecoepi.expressions.tree import ZERO, Node, evaluate, names
from ecoepi.model.model import LAW, LIMITS, STATIONARY, Claim, Model
from ecoepi.persistence.evidence import Evidence, Interval
from ecoepi.persistence.fates import Judgement
from ecoepi.persistence.graph_run import findings_of
from ecoepi.persistence.reasons import EXTINCT, PERSISTENT, UNDECIDED, Reason
from ecoepi.theorems.accounts import Account, accounts
from ecoepi.theorems.asymptotics import Asymptotics, Average
from ecoepi.theorems.attractors import Attractors
from ecoepi.theorems.stationarity import Stationarity

# These four are shares of the bound. A bound that holds with equality cannot be shown to hold, only
# to be missed by little.
NEAR_MISS = 0.005  # by how much an estimate may miss the bound and still support it
AIM = 0.04  # rounds go on until the true value can miss the bound by no more than this
MOST_MISS = 0.1  # if the true value may miss the bound by more, the bound is not supported
LEAST_MISS = 0.02  # by how much the true value must miss the bound, for a refutation
DISTANCE_SCALE = 0.5  # they are shares of this for a Kolmogorov distance, whose bound is 0

Outcome = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # a Finding's first fields


@dataclass(frozen=True)
class Finding:
    """What was found about one claim. Arrays are over (point,) unless a comment says otherwise."""

    supported: np.ndarray
    refuted: np.ndarray
    clarity: np.ndarray  # `accounts.py` explains this and the next
    account: np.ndarray
    states: Sequence[int]  # those whose fates it rests on
    grounds: np.ndarray  # (point, slot): the community runs on which a refutation rests
    unclear: np.ndarray  # (measure, point, slot, state): the estimates that leave the claim open
    # The counterparts of `grounds` and `unclear` for what needs runs of its own: the average of an
    # expression, or one of the nodes of `sampling.py`. Each value is over (point, slot).
    averages_used: Mapping[Node, np.ndarray] = field(default_factory=dict)
    averages_unclear: Mapping[Node, np.ndarray] = field(default_factory=dict)
    needs_coupling: np.ndarray | bool = False  # paths from many starts have yet to be seen to meet


@dataclass(frozen=True)
class Judge:
    """Judges claims at some points, from the evidence so far. It runs nothing itself."""

    model: Model
    values: Mapping[str, np.ndarray]  # the names that the equations and the claims use
    spread: np.ndarray  # (point, state): the spread of a variable's values
    evidence: Evidence
    judgement: Judgement
    averages: Mapping[Node, Average] = field(default_factory=dict)
    merged: np.ndarray | bool = False  # see `Stationarity`

    @cached_property
    def attractors(self) -> Attractors:
        return Attractors(self.evidence, self.judgement)

    @cached_property
    def findings(self) -> np.ndarray:
        return findings_of(self.evidence, self.judgement)

    def of(self, claim: Claim, any_start: bool) -> Finding:
        """If `any_start` is false, the claim speaks only of the point's own start."""
        if claim.kind == STATIONARY:
            return self.stationary(self._stationarity(claim))
        if claim.kind == LAW:
            return self.law(claim)
        if claim.kind in LIMITS:
            return self.limit(claim, any_start)
        if not claim.expression:
            return (self.bound_on_state if claim.bound else self.fate_claim)(claim, any_start)
        known = self.model, self.values, self.attractors, self.averages
        asymptotics = Asymptotics(*known, claim.expression)
        if claim.bound:
            return self.bound_on_expression(claim, asymptotics, any_start)
        return self.vanishing(asymptotics, any_start)

    def _nothing_unclear(self) -> np.ndarray:
        return np.zeros((2, *self.judgement.present.shape), bool)

    def fate_claim(self, claim: Claim, any_start: bool) -> Finding:
        j, fate = self.model.states.index(claim.subject), self.attractors.fate
        reason, opposite = self.judgement.reason[:, j], {PERSISTENT: EXTINCT, EXTINCT: PERSISTENT}
        refuted = (fate[:, j] == opposite[claim.kind]) | ((reason == Reason.PRIORITY) & any_start)
        if claim.kind == PERSISTENT:
            refuted |= (reason == Reason.ATTRACTING_CYCLE) & any_start
            refuted |= self.attractors.lost[:, j]
        else:
            refuted |= self.judgement.present[:, 0, j] & self.attractors.reached([j])
        clarity = np.abs(self.findings["invasion_rate"][:, j])
        account = accounts(np.full(len(fate), Account.FATES), about=1 << j)
        grounds = self.attractors.grounds([j]) | (reason == Reason.ATTRACTING_CYCLE)[:, None]
        parts = fate[:, j] == claim.kind, refuted, clarity, account
        return Finding(*parts, [j], grounds, self._nothing_unclear())

    def _stationarity(self, claim: Claim) -> Stationarity:
        states = self.model.states
        named = claim.lasting(states) or names(claim.expression or ZERO)
        return Stationarity(self.attractors, np.isin(states, named), np.asarray(self.merged))

    def _restless(self, law: Stationarity, wanted: np.ndarray) -> np.ndarray:
        """`Finding.unclear` for the states that must be seen to settle, at the `wanted` points."""
        unclear, attractors = self._nothing_unclear(), self.attractors
        for j, concerned in enumerate((law.concerned & wanted[:, None]).T):
            unclear[1, ..., j] = attractors.voices_of(
                attractors.unsettled[..., j] & concerned[:, None]
            )
        return unclear

    def stationary(self, law: Stationarity) -> Finding:
        dying = (law.gone & law.named).any(axis=1, keepdims=True)
        rates = np.nan_to_num(np.abs(self.findings["invasion_rate"]), posinf=np.inf)
        clarity = np.where(law.excluded, rates, 0).max(axis=1)
        parts = law.holds, np.asarray(law.excluded.any(axis=1)), clarity, law.accounts()
        states = np.flatnonzero(law.concerned.any(axis=0)).tolist()
        runs = self.attractors.grounds([]) | ~dying, self._restless(law, law.possible)
        return Finding(*parts, states, *runs, needs_coupling=law.exists & ~law.holds)

    def _sampled(self, node: Node, settled: np.ndarray) -> Interval:
        if node not in self.averages:
            return Interval(*np.full((3, *settled.shape), np.nan))
        parts = map(self.attractors.voiced, self.averages[node][:3])
        return Interval(*(np.where(settled, part, np.nan) for part in parts))

    def law(self, claim: Claim) -> Finding:
        """The state must tend to one law, and that must be the claimed one."""
        law, attractors, node = self._stationarity(claim), self.attractors, claim.expression
        assert node
        first, is_steady = self.stationary(law), law.exists & (law.period == 0)
        found = self._sampled(node, settled := attractors.is_end & is_steady[:, None])
        no_distance, scale = replace(claim, relation="<=", bound=ZERO), DISTANCE_SCALE * is_steady
        parts, vague = self._against_bound(no_distance, found, scale, [*first.states], True)
        near, far, clarity, account = parts
        value, vague = account["value"], vague & settled & (found.value != np.inf)
        kinds = [Account.NOT_SAMPLED, Account.NO_DENSITY]
        account["kind"] = np.select([np.isnan(value), np.isinf(value)], kinds, Account.DISTANCE)
        by_distance = is_steady & (first.supported | ~near)
        return replace(
            first,
            supported=first.supported & near,
            refuted=first.refuted | far,
            clarity=np.where(by_distance, clarity, first.clarity),
            account=np.where(by_distance, account, first.account),
            averages_used={node: attractors.voices_of(settled)},
            averages_unclear={node: attractors.voices_of(vague)},
        )

    def limit(self, claim: Claim, any_start: bool) -> Finding:
        """The limit inferior of f is judged as that superior of -f."""
        law, attractors, is_upper = (
            self._stationarity(claim),
            self.attractors,
            claim.kind == "limsup",
        )
        assert claim.expression and claim.bound
        node = Node("limsup", tuple(u if is_upper else -u for u in (claim.expression, claim.bound)))
        decided = ~((attractors.fate == UNDECIDED) & law.concerned).any(axis=1)
        decided &= np.isfinite(law.period) & ~law.split_chain
        restless = (attractors.unsettled & law.concerned[:, None]).any(axis=2)
        found = self._sampled(node, settled := attractors.is_end & decided[:, None] & ~restless)
        found = found if is_upper else Interval(0 - found.value, 0 - found.high, 0 - found.low)
        states = np.flatnonzero(law.concerned.any(axis=0)).tolist()
        parts, vague = self._against_bound(claim, found, 0.0 * decided, states, any_start)
        bound, low, high = (parts[3][name] for name in ("bound", "low", "high"))
        kinds = {
            Account.NO_BOUND: np.isnan(bound),
            Account.NOT_SAMPLED: np.isnan(low) | np.isnan(high),
            Account.UNLIMITED: np.isinf(low) & (low == high),
            Account.AT: np.isclose(low, high, atol=0),
            Account.AT_LEAST: high == np.inf,
            Account.AT_MOST: low == -np.inf,
        }
        parts[3]["kind"] = np.select([*kinds.values()], [*kinds], Account.BETWEEN)
        used, asked = ({node: attractors.voices_of(u)} for u in (settled, vague & settled))
        runs = attractors.grounds(states), self._restless(law, decided)
        return Finding(*parts, states, *runs, used, asked)

    def vanishing(self, asymptotics: Asymptotics, any_start: bool) -> Finding:
        trend, attractors = asymptotics.trend(), self.attractors
        holds, fails = trend.vanishes & asymptotics.decided, trend.lasts & asymptotics.decided
        supported, refuted = attractors.overall(holds, fails, asymptotics.states, any_start)
        vague = asymptotics.decided & ~holds & ~fails & ~refuted[:, None]
        cases = [supported, refuted, vague.any(axis=1), asymptotics.decided.any(axis=1)]
        kinds = [Account.VANISHES, Account.STAYS, Account.NEITHER, Account.SOMETIMES]
        kind = np.select(cases, kinds, Account.OPEN_FATE)
        account = accounts(kind, about=sum(1 << j for j in asymptotics.states))
        clarity = np.nan_to_num(np.abs(self.findings["invasion_rate"][:, asymptotics.states]))
        parts = supported, refuted, clarity.max(axis=1, initial=0), account
        return self._of_expression(parts, asymptotics, vague, by_rates=True)

    def _of_expression(
        self, parts: Outcome, asymptotics: Asymptotics, vague: np.ndarray, by_rates: bool
    ) -> Finding:
        attractors, unclear = self.attractors, self._nothing_unclear()
        for j in asymptotics.states if by_rates else ():
            unclear[0, ..., j] = attractors.voices_of(vague & self.judgement.gone[..., j])
        used = {node: attractors.voices_of(where) for node, where in asymptotics.consulted.items()}
        asked = {node: attractors.voices_of(u & vague) for node, u in asymptotics.consulted.items()}
        grounds = attractors.grounds(asymptotics.states)
        return Finding(*parts, asymptotics.states, grounds, unclear, used, asked)

    def bound_on_expression(
        self, claim: Claim, asymptotics: Asymptotics, any_start: bool
    ) -> Finding:
        by_rates, bound = claim.kind == "growth_rate", self._bound(claim)
        found = asymptotics.trend().interval if by_rates else asymptotics.average()
        found = Interval(*(np.where(asymptotics.decided, part, np.nan) for part in found))
        scale = np.zeros(len(bound))
        if not by_rates and asymptotics.expression.op == "-":  # a bound of 0 sets no scale
            size = asymptotics.size_of_terms(asymptotics.expression)
            size = np.where(asymptotics.decided, size, 0.0)
            scale = np.where(bound == 0, np.nan_to_num(size, posinf=0).max(axis=1) / 2, 0.0)
        parts, vague = self._against_bound(claim, found, scale, asymptotics.states, any_start)
        return self._of_expression(parts, asymptotics, vague & asymptotics.decided, by_rates)

    def bound_on_state(self, claim: Claim, any_start: bool) -> Finding:
        j, fate = self.model.states.index(claim.subject), self.attractors.fate
        found = self.attractors.limits(claim.kind, j)
        # A variable's bound may be 0, which sets no scale.
        scale = self.spread[:, j] if j >= len(self.model.species) else np.zeros(len(fate))
        parts, vague = self._against_bound(claim, found, scale, [j], any_start)
        point, slot = np.nonzero(vague & ((fate[:, [j]] != UNDECIDED) | ~np.isnan(found.value)))
        unclear, measure = self._nothing_unclear(), int(claim.kind == "time_average")
        unclear[measure, point, self.judgement.voice[point, slot], j] = True
        unclear[measure, point, slot, j] |= np.isnan(found.value[point, slot])
        return Finding(*parts, [j], self.attractors.grounds([j]), unclear)

    def _bound(self, claim: Claim) -> np.ndarray:
        assert claim.bound
        return evaluate(claim.bound, self.values) * np.ones(len(self.attractors.fate))

    @np.errstate(all="ignore")
    def _against_bound(
        self,
        claim: Claim,
        limit: Interval,
        least_scale: np.ndarray,
        states: list[int],
        any_start: bool,
    ) -> tuple[Outcome, np.ndarray]:
        """Compare the long-run value in each attractor with the claim's bound.

        Returns the outcome, and the mask of the attractors in which a better estimate is needed. A
        miss is measured as a share of the bound, or of `least_scale` if that is larger.
        """
        bound, attractors, (value, low, high) = self._bound(claim), self.attractors, limit
        scale = np.fmax(np.where(np.isfinite(bound), np.abs(bound), 0.0), least_scale)
        exact = low == high
        # An infinite value meets an infinite bound, but an interval without an end says nothing.
        meets = exact & (value == bound[:, None])
        gaps = (np.where(meets, 0.0, end - bound[:, None]) for end in (low, high))
        least, most = _misses(claim.relation, *gaps)
        if claim.relation in ("<", ">", "!="):
            least, most = np.where(meets, np.inf, least), np.where(meets, np.inf, most)
        least, most = (np.where(m > 0, m / scale[:, None], m) for m in (least, most))
        holds = (most <= NEAR_MISS) | ((least <= NEAR_MISS) & (most <= MOST_MISS))
        if claim.relation in ("<", ">"):  # a bound of 0 has no near miss
            holds &= (most < 0) | (scale[:, None] > 0)
        fails = least > LEAST_MISS
        supported, refuted = attractors.overall(holds, fails, states, any_start)
        vague = attractors.is_end & ~(holds & (most <= AIM)) & ~fails & ~exact
        vague &= ~(refuted | np.isnan(bound))[:, None]
        worst = np.where(attractors.is_end, np.nan_to_num(least, nan=np.inf), -np.inf)
        shown = np.where(refuted[:, None] & ~fails, -np.inf, worst).argmax(axis=1)
        found = Interval(*(np.take_along_axis(v, shown[:, None], 1)[:, 0] for v in limit))
        clarity = _misses(claim.relation, found.low - bound, found.high - bound)[0]
        clarity = clarity / (scale + np.abs(found.value))
        return (supported, refuted, clarity, self._account(claim, found, states)), vague

    def _account(self, claim: Claim, found: Interval, states: list[int]) -> np.ndarray:
        (value, low, high), bound, whole = found, self._bound(claim), self.attractors.whole
        fates, is_expression = self.attractors.fate[:, states], claim.expression is not None
        unknown = np.isnan(value) & ((fates == UNDECIDED).any(axis=1) | (not is_expression))
        kinds = {
            Account.NO_BOUND: np.isnan(bound),
            Account.EXACTLY: is_expression & whole & (low == high),
            Account.AT_MOST: is_expression & whole & (low == -np.inf) & (high < np.inf),
            Account.FATES: (fates != "").any(axis=1) & (unknown | (low == high) | ~whole),
            Account.UNTRUSTED: ~np.isfinite(high - low),
        }
        kind = np.select([*kinds.values()], [*kinds], Account.FOUND)
        about = sum(1 << j for j in states)
        return accounts(kind, bound=bound, about=about, **found._asdict())


def _misses(relation: str, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most by which a relation to 0 is missed, for a value in an interval."""
    if relation[0] == "<":
        return low, high
    if relation[0] == ">":
        return -high, -low
    if relation == "==":
        return np.maximum(low, -high), np.maximum(high, -low)
    return 0 * low, np.where((low > 0) | (high < 0), 0.0, np.inf)
