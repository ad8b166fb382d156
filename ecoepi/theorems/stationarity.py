"""Whether some states tend to one law, with none of their species at 0.

Such a law exists if those species persist, all that affect them persist or die out, and no state
runs off. It is the only one if the noise can move the states in every direction (Hening and Nguyen,
arXiv:1704.06984, Theorem 1.1), or if they are counts that can all reach 0 from anywhere. Otherwise
there may be several, and so paths from many starts must be seen to come together.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecoepi.model.processes import rates_between, stationary_law
from ecoepi.persistence.reasons import EXTINCT, PERSISTENT, Reason
from ecoepi.structure.conservation import kept_totals
from ecoepi.structure.counts import can_be_emptied
from ecoepi.structure.faces import as_bits
from ecoepi.structure.influence import freely_moved, upstream
from ecoepi.structure.periodic_forcing import forcing_of, periods
from ecoepi.theorems.accounts import Account, accounts
from ecoepi.theorems.attractors import Attractors


@dataclass(frozen=True)
class Stationarity:
    """The evidence for a claim of a stationary law. Arrays are over (point,) or (point, state)."""

    attractors: Attractors
    named: np.ndarray  # over (state,): those that the claim is about
    merged: np.ndarray  # the states in which paths from many starts have been seen to come together

    @cached_property
    def gone(self) -> np.ndarray:
        return np.asarray(self.attractors.fate == EXTINCT)

    @cached_property
    def concerned(self) -> np.ndarray:
        """The named states, and those that affect them and do not die out."""
        affect = upstream(self.attractors.evidence.dynamics)[self.named].any(axis=0)
        return np.asarray(self.named | affect & ~self.gone)

    @cached_property
    def excluded(self) -> np.ndarray:
        """The species that make the claim false."""
        reason = self.attractors.judgement.reason
        displaced = np.isin(reason, [Reason.PRIORITY, Reason.ATTRACTING_CYCLE, Reason.GROWS])
        return np.asarray((self.gone | displaced | self.attractors.lost) & self.named)

    @cached_property
    def doubtful(self) -> np.ndarray:
        """The species that are not known to recover from any loss."""
        fate, reason = self.attractors.fate, self.attractors.judgement.reason
        recovers = (fate == PERSISTENT) & np.isin(reason, [Reason.INVADES, Reason.IS_FED])
        return np.asarray(~recovers & (reason != Reason.VARIABLE) & self.concerned)

    @cached_property
    def unsettled(self) -> np.ndarray:
        return np.asarray(self.attractors.unsettled.any(axis=1) & self.concerned)

    @cached_property
    def period(self) -> np.ndarray:
        """The period of the forcing: 0 if there is none, and infinite if it never repeats."""
        dynamics, points = self.attractors.evidence.dynamics, self.attractors.evidence.points
        return periods(dynamics, points)[:, 2] + (np.inf if forcing_of(dynamics).drifts else 0)

    @cached_property
    def split_chain(self) -> np.ndarray:
        """Whether the chain of regimes has several stationary laws."""
        dynamics, points = self.attractors.evidence.dynamics, self.attractors.evidence.points
        if not dynamics.chain:
            return np.zeros(len(points), bool)
        law = stationary_law(rates_between(dynamics.chain, dynamics.constants(points)))
        return np.broadcast_to(np.isnan(law[..., 0]), len(points))

    @cached_property
    def possible(self) -> np.ndarray:
        """Whether longer runs could show that the claim holds."""
        return ~self.doubtful.any(axis=1) & np.isfinite(self.period) & ~self.split_chain

    @cached_property
    def exists(self) -> np.ndarray:
        return self.possible & self.attractors.whole & ~self.unsettled.any(axis=1)

    @cached_property
    def is_elliptic(self) -> np.ndarray:
        evidence = self.attractors.evidence
        free = freely_moved(evidence.dynamics, evidence.points, self.concerned, self.gone)
        return np.asarray((free == self.concerned).all(axis=1))

    @cached_property
    def can_empty(self) -> np.ndarray:
        evidence, dynamics = self.attractors.evidence, self.attractors.evidence.dynamics
        only_counts = ~np.delete(self.concerned, dynamics.counts, axis=1).any(axis=1)
        if not only_counts.any():
            return np.asarray(only_counts)
        masks = (mask[:, : dynamics.species] for mask in (self.gone, self.concerned))
        return only_counts & can_be_emptied(dynamics, evidence.points, evidence.t_end, *masks)

    @cached_property
    def has_totals(self) -> np.ndarray:
        evidence = self.attractors.evidence
        return np.asarray(kept_totals(evidence.dynamics, evidence.points).any(axis=(1, 2)))

    @property
    def holds(self) -> np.ndarray:
        return self.exists & (
            self.is_elliptic | self.can_empty | (self.merged | ~self.named).all(axis=-1)
        )

    def accounts(self) -> np.ndarray:
        at_fault = np.where(self.excluded.any(axis=1, keepdims=True), self.excluded, self.doubtful)
        kinds = {
            Account.FATES: at_fault.any(axis=1),
            Account.APERIODIC: ~np.isfinite(self.period),
            Account.SPLIT_CHAIN: self.split_chain,
            Account.UNSETTLED: ~self.exists,
            Account.APART: ~self.holds,
            Account.ELLIPTIC: self.is_elliptic,
            Account.CAN_EMPTY: self.can_empty,
        }
        return accounts(
            np.select([*kinds.values()], [*kinds], Account.MERGED),
            about=as_bits(np.where(kinds[Account.FATES][:, None], at_fault, self.unsettled)),
            period=np.where(self.holds, self.period, 0),
            has_totals=self.holds & self.has_totals,
        )
