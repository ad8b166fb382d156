"""Give a theorem's claims their verdicts at some points: ask for more evidence where one is open,
and confirm every refutation before it is believed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ecoepi.expressions.tree import Node, names
from ecoepi.model.model import LAW, LIMITS, Model
from ecoepi.persistence.error_budget import CHANCE
from ecoepi.persistence.reasons import Reason
from ecoepi.persistence.refinement import Refinement
from ecoepi.structure.faces import as_bits
from ecoepi.theorems.accounts import CLAIM
from ecoepi.theorems.further_runs import Averaging, Coupling
from ecoepi.theorems.sampling import Sampling
from ecoepi.theorems.verdicts import Finding, Judge

FALSE_REFUTATION = 1e-4  # the chance allowed to sampling error, over a whole study


def speaks_of_any_start(model: Model) -> bool:
    """A model's one theorem does, unless its conditions name an initial value."""
    (theorem,) = model.theorems.values()
    return set(model.states).isdisjoint(names(*model.behind(*theorem.conditions)))


class Verdicts:
    """The verdicts on the one theorem of the judge's model. Arrays are over (claim, point).

    Further runs are made only where it `applies`. They sharpen values and confirm refutations, but
    a verdict never rests on other fates than the first judge's, which are the summary's.
    """

    def __init__(self, judge: Judge, applies: np.ndarray) -> None:
        (self.theorem,) = judge.model.theorems.values()
        self.judge, self.fates = judge, judge.attractors.fate
        self.applies = applies & (judge.judgement.reason != Reason.STAYS_AT_ZERO).all(axis=1)
        self.averagings: dict[Node, Averaging | Sampling] = {}
        self.findings = self._findings(speaks_of_any_start(judge.model))
        # Only `confirm` lets a refutation stand, and it may withdraw support.
        self.may_support = np.ones(self.refuted.shape, bool)
        self.suspected, self.may_refute = ~self.may_support, ~self.may_support

    def _findings(self, any_start: bool) -> list[Finding]:
        return [self.judge.of(claim, any_start) for claim in self.theorem.claims]

    def _update(self, refinement: Refinement) -> None:
        averages = {node: averaging.average for node, averaging in self.averagings.items()}
        evidence, judgement = refinement.evidence, refinement.judgement
        self.judge = replace(self.judge, evidence=evidence, judgement=judgement, averages=averages)
        self.findings = self._findings(speaks_of_any_start(self.judge.model))

    @property
    def supported(self) -> np.ndarray:
        return np.array([finding.supported for finding in self.findings])

    @property
    def refuted(self) -> np.ndarray:
        return np.array([finding.refuted for finding in self.findings]) & self.applies

    def settle_fates(self, refinement: Refinement) -> None:
        """Run only those rounds for the fates that an open verdict needs, where no summary is made.

        A claim about a variable or a stationary law needs all of them.
        """
        is_species = np.arange(self.fates.shape[1]) < refinement.evidence.dynamics.species
        needed = np.isin(range(len(is_species)), [j for f in self.findings for j in f.states])
        needed |= needed[~is_species].any()

        def fates() -> np.ndarray:
            self._update(refinement)
            is_open = ~self.supported.all(axis=0) & ~self.refuted.any(axis=0)
            return np.outer(is_open, needed)[:, None]

        refinement.settle(fates)
        self.fates = self.judge.attractors.fate

    def settle_claims(self, refinement: Refinement) -> None:
        """Ask for more runs until no open claim can get any.

        The loop ends, because every run can be repeated only `settle` times.
        """
        efforts, coupling = refinement.efforts.copy(), Coupling(refinement)
        self.judge = replace(self.judge, merged=coupling.merged)
        while True:
            unclear = np.zeros((2, *refinement.judgement.present.shape), bool)
            averages: dict[Node, np.ndarray] = {}
            coupling_run = np.zeros(len(self.applies), bool)
            # An audit asks only whether the whole theorem holds.
            given_up = self.refuted.any(axis=0) & refinement.plan.thrifty
            for finding, refuted in zip(self.findings, self.refuted, strict=True):
                is_open = self.applies & ~refuted & ~given_up
                unclear |= finding.unclear & is_open[:, None, None]
                coupling_run |= finding.needs_coupling & is_open
                _gather(averages, finding.averages_unclear, is_open)
            for node in averages.keys() - self.averagings.keys():
                kind = Sampling if node.op in (LAW, *LIMITS) else Averaging
                self.averagings[node] = kind(refinement, efforts, self.judge, node)
            ran = [self.averagings[node].improve(where) for node, where in averages.items()]
            ran.append(coupling.improve(coupling_run))
            ran.append(refinement.another_round(np.asarray(unclear.any(axis=(0, 3))), unclear))
            if not any(ran):
                return
            self._update(refinement)

    def confirm(self, refinement: Refinement, points: int) -> None:
        """Repeat on fresh noise the community runs on which refutations rest.

        A false refutation then needs two independent errors, so their chances multiply. The second
        chance is set low enough for a study with that many `points`. With 0, nothing is repeated.
        """
        self.suspected = self.may_refute = self.refuted
        grounds = np.zeros(refinement.efforts.shape, bool)
        averages: dict[Node, np.ndarray] = {}
        for finding, where in zip(self.findings, self.suspected, strict=True):
            grounds |= finding.grounds & where[:, None]
            _gather(averages, finding.averages_used, where)
        if not (points and grounds.any()):
            return
        # Support needs both runs as well, so that nothing is refuted once and then called true.
        self.may_support = self.supported | ~grounds.any(axis=1)
        chance = FALSE_REFUTATION / points / len(self.findings) / CHANCE
        refinement.confirm(grounds, chance)
        for node in (node for node in averages if node in self.averagings):
            self.averagings[node].confirm(averages[node], chance)
        self._update(refinement)

    def records(self) -> np.ndarray:
        """CLAIM records over (point, claim)."""
        records, attractors = np.zeros(self.suspected.shape, CLAIM), self.judge.attractors
        unchanged = attractors.fate == self.fates
        same = np.array([unchanged[:, finding.states].all(axis=1) for finding in self.findings])
        records["supported"] = self.supported & self.may_support & same
        records["refuted"] = self.refuted & self.may_refute & same
        doubted = self.suspected | self.refuted | self.supported | ~same
        records["unconfirmed"] = doubted & ~records["supported"] & ~records["refuted"]
        if records["refuted"].any():
            here = [finding.refuted for finding in self._findings(any_start=False)]
            records["from_here"] = records["refuted"] & here
        for record, finding in zip(records, self.findings, strict=True):
            asked = (where.any(axis=1) for where in finding.averages_unclear.values())
            lacks_runs = np.any([finding.needs_coupling & ~finding.supported, *asked], axis=0)
            record["untried"], record["clarity"] = lacks_runs & ~self.applies, finding.clarity
            record["account"] = finding.account
        records["account"]["lost"] = as_bits(attractors.lost)
        return records.T


def _gather(
    total: dict[Node, np.ndarray], more: Mapping[Node, np.ndarray], points: np.ndarray
) -> None:
    for node, where in more.items():
        if (where := where & points[:, None]).any():
            total[node] = total.get(node, False) | where
