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
from ecoepi.structure.faces import as_members
from ecoepi.structure.influence import has_elliptic_noise
from ecoepi.structure.periodic_forcing import forcing_of, periods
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
        displaced = np.isin(reason, [Reason.PRIORITY, Reason.ATTRACTING_CYCLE])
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
        return has_elliptic_noise(
            self.attractors.evidence.dynamics, self.attractors.evidence.points
        )

    @cached_property
    def has_totals(self) -> np.ndarray:
        evidence = self.attractors.evidence
        return np.asarray(kept_totals(evidence.dynamics, evidence.points).any(axis=(1, 2)))

    @property
    def holds(self) -> np.ndarray:
        return self.exists & (self.is_elliptic | self.merged)

    def in_words(self, states: list[str], i: int) -> str:
        """The evidence at point `i` as text. Every species must persist at that point."""
        if not np.isfinite(self.period[i]):
            return "every species persists, but the equations change in time without repeating"
        if self.split_chain[i]:
            return "every species persists, but the regimes have several stationary laws"
        if not self.exists[i]:
            name = states[self.unsettled[i].argmax()]
            return f"every species persists, but {name} has not been seen to settle"
        if not self.holds[i]:
            return (
                "every species persists, but there may be several laws, as the noise does not "
                "move the states in every direction and paths from different starts stayed apart"
            )
        why = "paths from different starts come together"
        why = "the noise moves the states in every direction" if self.is_elliptic[i] else why
        text = f"every species persists and {why}"
        if self.has_totals[i]:
            text += "; the law is that for the conserved totals of the start"
        if self.period[i]:
            text += (
                f"; as the forcing is periodic, what is judged is a law that repeats with its "
                f"period of {self.period[i]:.5g}"
            )
        return text
