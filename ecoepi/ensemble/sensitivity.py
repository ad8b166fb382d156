"""Partial rank correlations of a sample's results with its parameters."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from ecoepi.ensemble.estimates import Z95, Summary
from ecoepi.execution.work import Work
from ecoepi.study.study import Study
from ecoepi.tolerances import NEARLY_EQUAL

MEASURES = ("extinction_probability", "time_average", "invasion_rate")
COLUMNS = ["measure", "species", "parameter", "prcc", "low", "high"]
# A response is far from monotone if its correlation is surely beyond this in one part of the box,
# and surely beyond its negative in another.
CLEAR = 0.2
SURE = 4  # standard errors; so many, because many parts are tested
PARTS = (2, 4, 8)  # the numbers of parts into which each range is cut
LOOKED_AT = 8192  # the first points of the sample, which are enough to find such a response
UNEXPLAINED = 1e-20  # a sum of squares below this share of the response's is rounding error


@dataclass(frozen=True)
class Correlations:
    """A partial correlation for each parameter. They are NaN if the response does not vary."""

    value: np.ndarray
    freedom: int

    @np.errstate(all="ignore")
    def interval(self, errors: float) -> tuple[np.ndarray, np.ndarray]:
        """The interval of that many standard errors, by Fisher's transformation."""
        centre, half = np.arctanh(self.value), errors / np.sqrt(self.freedom)
        return np.tanh(centre - half), np.tanh(centre + half)


@np.errstate(all="ignore")
def partial_correlations(inputs: np.ndarray, response: np.ndarray) -> Correlations:
    """The response's correlation with each column of `inputs`, allowing for the other columns."""
    count, names = inputs.shape
    freedom = count - names - 2
    if freedom < 1 or np.ptp(response) == 0:
        return Correlations(np.full(names, np.nan), 1)
    x, y = inputs - inputs.mean(axis=0), response - response.mean()
    inverse = np.linalg.pinv(x.T @ x, hermitian=True)
    slopes = inverse @ (x.T @ y)
    # What a column alone adds to the fit is compared with what no column explains.
    explained, left = slopes**2 / np.diag(inverse), ((y - x @ slopes) ** 2).sum()
    # If one column explains everything, then the others are compared with rounding errors.
    explained = np.where(explained > UNEXPLAINED * (y @ y), explained, 0.0)
    return Correlations(
        np.sign(slopes) * np.sqrt(np.where(explained, explained / (explained + left), 0)), freedom
    )


def turns_round(inputs: np.ndarray, response: np.ndarray) -> np.ndarray:
    """For each column: whether the response rises with it in one part of the box and falls in
    another. That finds a hump, and also an effect whose sign another parameter decides."""
    rises, falls = np.zeros((2, inputs.shape[1]), bool)
    for order in np.argsort(inputs, axis=0).T:
        for part in (part for count in PARTS for part in np.array_split(order, count)):
            low, high = partial_correlations(inputs[part], response[part]).interval(SURE)
            rises, falls = rises | (low > CLEAR), falls | (high < -CLEAR)
    return rises & falls


def _ranks(values: np.ndarray) -> np.ndarray:
    """The ranks of the values, or all 0 if the values differ only by rounding."""
    alike = np.isclose(values, values[:1], rtol=NEARLY_EQUAL, atol=0).all()
    return np.zeros(len(values)) if alike else rankdata(values)


def _responses(study: Study, summary: Summary) -> Iterator[tuple[str, str, np.ndarray]]:
    for measure in MEASURES:
        if measure != "invasion_rate" or study.invasion_paths:
            names = study.recorded if measure == "time_average" else study.model.species
            yield from zip([measure] * len(names), names, summary[measure].T, strict=False)


def sensitivities(study: Study, summary: Summary) -> tuple[pd.DataFrame, list[str]]:
    """The rows of sensitivity.csv, and warnings."""
    grid, rows, warnings = study.grid, [], []
    names, inputs = np.array(grid.names), grid.coordinates(np.arange(len(grid)))
    all_ranks = rankdata(inputs, axis=0)
    if len(grid) < len(names) + 3:
        warnings.append(f"sensitivities need at least {len(names) + 3} points. Use many more.")
    for measure, species, values in _responses(study, summary):
        known = ~np.isnan(values)
        ranks = all_ranks if known.all() else rankdata(inputs[known], axis=0)
        found = partial_correlations(ranks, response := _ranks(values[known]))
        numbers = zip(grid.names, found.value, *found.interval(Z95), strict=True)
        rows += [[measure, species, *number] for number in numbers]
        if known.any() and not known.all():
            warnings.append(
                f"the {measure} of {species} has no value at {(~known).sum():,} of {len(grid):,} "
                "points, so its sensitivities describe only the others."
            )
        if len(turning := names[turns_round(ranks[:LOOKED_AT], response[:LOOKED_AT])]):
            warnings.append(
                f"the {measure} of {species} is far from monotone in {', '.join(turning)}: it "
                "rises in one part of the ranges and falls in another. A rank correlation "
                f"understates such an effect; see figures/{measure}.png."
            )
    return pd.DataFrame(rows, columns=COLUMNS), warnings


def rank_sensitivities(work: Work) -> None:
    table, work.warnings = sensitivities(work.study, work.summary())
    work.outputs.write_table("sensitivity.csv", [table])
