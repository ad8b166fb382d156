"""Whether there is one stationary law, with every species present.

Such a law exists if every species persists and no state runs off. It is the only one if the noise
can move the states in every direction (Hening and Nguyen, arXiv:1704.06984, Theorem 1.1). With less
noise than that there may be several, and so paths from many starts must be seen to come together.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecoepi.model.processes import rates_between, stationary_law
from ecoepi.persistence.evidence import Reading
from ecoepi.persistence.reasons import EXTINCT, PERSISTENT, Reason
from ecoepi.structure.conservation import kept_totals
from ecoepi.structure.faces import as_bits, as_members
from ecoepi.structure.influence import has_elliptic_noise
from ecoepi.structure.periodic_forcing import forcing_of, periods
from ecoepi.theorems.accounts import Account, accounts
from ecoepi.theorems.attractors import Attractors


@dataclass(frozen=True)
class Stationarity:
    """The evidence for the claim `stationary`. Arrays are over (point,) or (point, state)."""

    attractors: Attractors
    merged: np.ndarray  # whether paths from many starts have been seen to come together

    @cached_property
    def excluded(self) -> np.ndarray:
        """The species that make the claim false."""
        reason = self.attractors.judgement.reason
        displaced = np.isin(reason, [Reason.PRIORITY, Reason.ATTRACTING_CYCLE, Reason.GROWS])
        return (self.attractors.fate == EXTINCT) | displaced | self.attractors.lost

    @cached_property
    def doubtful(self) -> np.ndarray:
        """The species that are not known to recover from any loss."""
        fate, reason = self.attractors.fate, self.attractors.judgement.reason
        recovers = (fate == PERSISTENT) & np.isin(reason, [Reason.INVADES, Reason.IS_FED])
        return ~recovers & (reason != Reason.VARIABLE)

    @cached_property
    def unsettled(self) -> np.ndarray:
        evidence = self.attractors.evidence
        full = Reading(*evidence.readings()[:, 0].T)
        restless = ~full.steady | full.adrift | full.sinking
        return as_members(restless, evidence.dynamics.states) | evidence.records["neutral"][:, 0]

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
        return has_elliptic_noise(evidence.dynamics, evidence.points)

    @cached_property
    def has_totals(self) -> np.ndarray:
        evidence = self.attractors.evidence
        return np.asarray(kept_totals(evidence.dynamics, evidence.points).any(axis=(1, 2)))

    @property
    def holds(self) -> np.ndarray:
        return self.exists & (self.is_elliptic | self.merged)

    def accounts(self) -> np.ndarray:
        at_fault = np.where(self.excluded.any(axis=1, keepdims=True), self.excluded, self.doubtful)
        kinds = {
            Account.FATES: at_fault.any(axis=1),
            Account.APERIODIC: ~np.isfinite(self.period),
            Account.SPLIT_CHAIN: self.split_chain,
            Account.UNSETTLED: ~self.exists,
            Account.APART: ~self.holds,
            Account.ELLIPTIC: self.is_elliptic,
        }
        return accounts(
            np.select([*kinds.values()], [*kinds], Account.MERGED),
            about=as_bits(np.where(kinds[Account.FATES][:, None], at_fault, self.unsettled)),
            period=np.where(self.holds, self.period, 0),
            has_totals=self.holds & self.has_totals,
        )
