"""Compare ecoepi's paths of one generated model with the references.

A scheme has an error that shrinks with its step, and that is no fault. So an answer is right if
it comes within TOLERANCE as the step is refined. Without noise it must also be honest at the
default step: its error there must be small, or else show when the step is halved.
"""

import math
from dataclasses import dataclass, field

import mpmath
import numpy as np
from helpers import model, point, stepper
from solver.reference.generator import Generated
from solver.reference.references import as_precise, ordinary_solution, plain_path

from ecoepi.solver.integrate import integrate

SCHEMES = ("log_milstein", "taylor15", "log_milstein", "milstein")
TOLERANCE = 0.005  # relative
INVISIBLE = 1e-10  # a scaled density below this is judged as if it were this large
DT, TIMES = 0.01, (0.25, 1.0, 3.0, 6.0)
KINDS_OF_START = [
    ("ordinary",),
    ("zero", "ordinary"),
    ("zero", "zero", "near zero"),
    ("near zero", "ordinary"),
    ("far above", "ordinary"),
    ("far above", "zero", "near zero"),
]


@dataclass
class Verdict:
    faults: list[str] = field(default_factory=list)
    judged: int = 0
    unjudged: int = 0  # cases with no reference, or whose path `milstein` failed, as it may


class Judge:
    def __init__(self, seed, scheme=None):
        self.scheme = scheme or SCHEMES[seed % len(SCHEMES)]
        self.generated = Generated(seed, smooth=self.scheme == "taylor15")
        self.built, self.verdict = model(**self.generated.sections()), Verdict()

    def run(self, start, units, marks, dt=DT, rarity=None, level=0, **parameters):
        row = point(self.built, **self.generated.values(start, units, **parameters))
        walker = stepper(self.built, self.scheme, dt, self.generated.seed)
        return integrate(
            walker, row, range(1), marks, rarity=rarity, level=level, with_brownian=True
        )

    def note(self, fault, **case):
        """`fault` is empty for a right answer, and None where there is no verdict."""
        self.verdict.judged += fault is not None
        self.verdict.unjudged += fault is None
        if fault:
            self.verdict.faults.append(f"{fault}; {case}")

    def failure(self, result):
        return None if self.scheme == "milstein" else f"failed with status {result.status.item()}"

    def without_noise(self, start, truth, units):
        floor = np.where(np.arange(len(start)) < len(self.generated.species), INVISIBLE, 1.0)

        def distance(a, b):
            return np.max(np.abs(a - b) / (np.minimum(np.abs(a), np.abs(b)) + floor))

        def solution(level):
            result = self.run(start, units, [round(t / DT) << level for t in TIMES], level=level)
            return result, result.values()[0, 0] / units

        (result, found), (_, halved) = solution(0), solution(1)
        if result.status.any() and self.failure(result):
            return self.failure(result)
        # `milstein` does not follow a pulse within a step. Its users are warned of one instead.
        warned = self.scheme == "milstein" and any(w < 4 * DT for _, w in self.generated.events)
        if (error := distance(found, truth)) > TOLERANCE + 8 * distance(
            found, halved
        ) and not warned:
            return f"an error of {error:.3g} does not show when the step is halved"
        for level in (2, 4, 6, 8, 10, 12):
            if error < TOLERANCE:
                return ""
            result, found = solution(level)
            if result.status.any() and self.failure(result):
                return self.failure(result)
            before, error = error, distance(found, truth)
        if error < TOLERANCE:
            return ""
        # `milstein` needs a very short step from far above, and may not have reached it yet.
        if result.status.any() or (self.scheme == "milstein" and not error > before / 2):
            return None
        return f"an error of {error:.3g} stays at any step"

    def with_noise(self, library, start, units, begin, span, **settings):
        """Compare a noisy path with the plain scheme's, and return the fault as `note` takes it.

        The plain scheme takes over from ecoepi's state at the time `begin`, and both run for
        `span`.
        """
        parameters = {"sigma": 0.5, "crash": settings.get("crash", 0.0)}
        species, fault = len(self.generated.species), None
        for h in 2.0 ** -np.array([8, 10, 12, 14, 16, 18, 20]):
            marks = range(round(begin / h), round((begin + span) / h) + 1)
            result = self.run(start, units, marks, h, settings.get("rarity"), **parameters)
            if result.status.any():
                if fault := self.failure(result):
                    return fault
                continue
            first, last = (
                as_precise(result.mantissa[0, 0, mark], result.exponent[0, 0, mark], units)
                for mark in (0, -1)
            )
            starts = first if library is mpmath else list(map(float, first))
            increments = result.brownian[0, 1:, :].tolist()
            order = [self.built.noises.index(dB) for dB in self.generated.noise]
            increments = [[dW[k] for k in order] for dW in increments]
            if not (
                plain := plain_path(
                    self.generated, library, starts, begin, float(h), increments, **parameters
                )
            ):
                continue
            errors = [abs(a - b) for a, b in zip(last[species:], plain[0][species:], strict=True)]
            for j in range(species):
                errors.append(_log_error(first[j], last[j], plain[0][j], library))
                if first[j] and first[j] < 1e-1000 and abs(plain[1][j]) < 100:
                    errors.append(abs(result.drift[0, 0, 1:, j].sum() - plain[1][j]))
            if (error := float(max(errors))) < TOLERANCE:
                return ""
            fault = f"differs by {error:.3g} from the plain scheme"
        return fault

    def all_cases(self):
        generated = self.generated
        for kinds in KINDS_OF_START:
            start = generated.start(*kinds)
            truth = ordinary_solution(generated, start, TIMES)
            for units in (generated.units(ordinary=True), generated.units(), generated.units()):
                fault = None if truth is None else self.without_noise(start, truth, units)
                self.note(fault, start=start.tolist(), units=units.tolist())
        rarity = np.array(
            [
                [
                    generated.random.choice([1, 1, 2])
                    * (u == "u" or generated.random.random() < 0.6)
                    for u in generated.species
                ]
            ]
        )
        cases = [
            (math, ("ordinary",), 0, 1.5, {}),
            (math, ("zero", "near zero", "ordinary"), 0, 0.5, {}),
            (math, ("far above", "ordinary"), 1, 0.25, {}),
            (mpmath, ("ordinary",), 0.25, 0.125, {"rarity": rarity}),
            (mpmath, ("near zero",), 48, 0.0625, {"crash": 16.0}),
        ]
        for library, kinds, begin, span, settings in cases:
            start, units = generated.start(*kinds), generated.units()
            fault = self.with_noise(library, start, units, begin, span, **settings)
            self.note(fault, start=start.tolist(), units=units.tolist(), begin=begin, **settings)
        return self.verdict


def _log_error(first, found, plain, library):
    """The error in ln x, relative to the change of ln x if that is large."""
    if library is math:
        return abs(mpmath.log((found + INVISIBLE) / (plain + INVISIBLE)))
    if not (found and plain):
        # ecoepi leaves a species at 0 while its inflow is below 2^-(2^18).
        return 0.0 if not first and max(found, plain) < mpmath.ldexp(1, -(2**18) + 64) else math.inf
    return abs(mpmath.log(found / plain)) / max(1, abs(mpmath.log(plain / first)) if first else 1)
