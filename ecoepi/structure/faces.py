"""The faces of a model: the sets of species whose joint absence lasts.

A face is written as a whole number, in which bit j is set if species j is absent. Face 0, with
nothing absent, is the *interior*. A *slot* is a face's place among those of one point, and the
*residents* of a face are the species that are present on it.
"""

from dataclasses import dataclass

import numpy as np

from ecoepi.model.dynamics import Dynamics
from ecoepi.structure.absence import is_bounded, may_be_lost, never_present, rare_sets
from ecoepi.structure.absorption import cannot_be_rare, sinking
from ecoepi.structure.conservation import kept_totals
from ecoepi.tolerances import LAST_BITS, ROUNDING

MOST_FACES = 64  # at one point; six species that do not feed each other have this many
NO_FACE = -1


def as_bits(members: np.ndarray) -> np.ndarray:
    """Pack a mask over (..., species) into whole numbers, with bit j for species j."""
    return members @ (1 << np.arange(members.shape[-1], dtype=np.int64))


def as_members(bits: np.ndarray | int, count: int) -> np.ndarray:
    return (np.asarray(bits)[..., None] >> np.arange(count)) & 1 == 1


@dataclass(frozen=True)
class Faces:
    """The faces at each of some points. A species that is never present has its bit set in none."""

    absent: np.ndarray  # (point, slot): the faces in rising order, padded with NO_FACE
    never: np.ndarray  # (point, species)
    complete: np.ndarray  # (point,): false where there were more than MOST_FACES
    # (point, slot), as bits: the residents that may be absorbed at 0, and those that surely are.
    may_sink: np.ndarray
    sinks: np.ndarray

    @property
    def never_absent(self) -> np.ndarray:
        """Over (point, species): those that are absent from no face."""
        return ~as_members(np.bitwise_or.reduce(self.absent.clip(0), axis=1), self.never.shape[1])


def faces_of(dynamics: Dynamics, points: np.ndarray, t_end: float) -> Faces:
    n, never = dynamics.species, never_present(dynamics, points, t_end)
    least = as_bits(sets := least_faces(dynamics, points, t_end, never))
    # The largest faces too, in case a species has two different ways of being absent.
    largest = [
        as_bits(may_be_lost(dynamics, points, t_end, never | ~alone, never))
        for alone in np.eye(n, dtype=bool)
    ]
    kinds, kind_of = np.unique(np.column_stack([least, *largest]), axis=0, return_inverse=True)
    found = [_unions(kind) for kind in kinds.tolist()]
    absent = np.full((len(points), max(len(faces) for faces, _ in found)), NO_FACE)
    for kind, (faces, _) in enumerate(found):
        absent[kind_of == kind, : len(faces)] = faces
    for slot in absent.T[1:]:
        members = as_members(np.maximum(slot, 0), n)
        valid = is_bounded(dynamics, points, t_end, members | never, ~never) | never | members
        slot[~(valid.all(axis=1) & starts_on_face(dynamics, points, members, never)[1])] = NO_FACE
    absent = np.take_along_axis(absent, np.argsort(absent < 0, axis=1, kind="stable"), axis=1)
    absent = absent[:, : (absent >= 0).sum(axis=1).max()]
    complete = np.array([complete for _, complete in found])[kind_of]
    return Faces(absent, never, complete, *sinking_on(dynamics, points, t_end, absent, never, sets))


def sinking_on(
    dynamics: Dynamics,
    points: np.ndarray,
    t_end: float,
    faces: np.ndarray,
    never: np.ndarray,
    least: np.ndarray,
) -> list[np.ndarray]:
    """The arrays `Faces.may_sink` and `Faces.sinks` for the given faces."""
    absent = as_members(np.maximum(faces, 0), dynamics.species) | never[:, None]
    return list(map(as_bits, sinking(dynamics, points, t_end, absent, least)))


def least_faces(
    dynamics: Dynamics, points: np.ndarray, t_end: float, never: np.ndarray
) -> np.ndarray:
    """Like `rare_sets`, but only with sets whose absence the conserved totals allow.

    For example, if the number of vectors is fixed, infected vectors cannot be absent along with all
    other vectors, but they can be absent along with the infected hosts.
    """
    n = dynamics.species
    least, lacking = np.zeros((len(points), n, n), bool), np.ones((len(points), n), bool)
    for turn in range(n):
        sets = rare_sets(dynamics, points, t_end, never, turn)
        lacking &= sets.any(axis=2)
        for j in np.flatnonzero(lacking.any(axis=0)):
            found = lacking[:, j] & starts_on_face(dynamics, points, sets[:, j], never)[1]
            least[found, j], lacking[found, j] = sets[found, j], False
        if not lacking.any():
            break
    return least


def _unions(generators: list[int]) -> tuple[list[int], bool]:
    """All unions of the given faces, and whether that list is complete.

    If there are more than MOST_FACES, only the interior, the given faces and the union of them all
    are kept.
    """
    faces, whole = {0}, int(np.bitwise_or.reduce(generators))
    for generator in generators:
        faces |= {face | generator for face in faces}
        if len(faces) > MOST_FACES:
            return sorted({0, whole, *generators}), False
    return sorted(faces), True


def starts_on_face(
    dynamics: Dynamics,
    points: np.ndarray,
    rare: np.ndarray,
    never: np.ndarray,
    near: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Points from which to start with some species rare, and at which points that is possible.

    The other species make up for the rare ones' share of each conserved total. Every species gets a
    start above 0, except those in `never` and those that `cannot_be_rare`. The states are adjusted
    from `near` if that is given, and otherwise from the points' own.
    """
    n, species, starts = dynamics.states, dynamics.species, points.copy()
    if near is not None:
        starts[:, :n] = near
    x = starts[:, :species]
    x += ((x == 0) & ~never) * np.where(x > 0, x, 1).min(axis=1, keepdims=True)
    weights = kept_totals(dynamics, points)
    possible = np.ones(len(points), bool)
    counts = weights.any(axis=2).sum(axis=1)
    for count in set(counts.tolist()) - {0}:
        here = counts == count
        species_weights = weights[here, :count]
        totals = (species_weights * points[here, None, :n]).sum(axis=2)
        species_weights[..., :species] *= ~rare[here, None]
        starts[here, :n], possible[here] = _with_totals(
            starts[here, :n], species_weights, totals, species
        )
        for j in dynamics.counts:  # each is made whole in turn, and the rest keep the totals
            starts[here, j] = starts[here, j].round()
            totals -= species_weights[..., j] * starts[here, j][:, None]
            species_weights[..., j] = 0
            starts[here, :n] = _with_totals(starts[here, :n], species_weights, totals, species)[0]
    x[:, dynamics.counts] = np.ceil(x[:, dynamics.counts])
    x[cannot_be_rare(dynamics, points, rare, never)] = 0.0
    return starts, possible


def _with_totals(
    states: np.ndarray, weights: np.ndarray, totals: np.ndarray, species: int
) -> tuple[np.ndarray, np.ndarray]:
    """Adjust the states by Newton's method until their weighted sums equal the `totals`.

    Also returns the points at which that succeeded. Species are scaled, so that they stay above 0,
    and variables are shifted.
    """
    is_species = np.arange(states.shape[1]) < species
    for _ in range(100):
        parts = weights * states[:, None]
        size = np.maximum(np.abs(parts).sum(axis=2), np.abs(totals)) + np.finfo(float).tiny
        missing = (totals - parts.sum(axis=2)) / size
        reachable = (weights != 0).any(axis=2)
        if not (moving := (reachable & (np.abs(missing) > LAST_BITS)).any(axis=1)).any():
            break
        reach = np.sqrt(np.where(is_species, states, 1.0))
        slopes = weights * reach[:, None] / size[..., None]
        lengths = np.linalg.norm(slopes, axis=2, keepdims=True) + np.finfo(float).tiny
        step = reach * (np.linalg.pinv(slopes / lengths) @ (missing[..., None] / lengths))[..., 0]
        step = np.where(is_species, np.maximum(step, -0.9 * states), step)
        states = np.where(moving[:, None], states + step, states)
    return states, (np.abs(missing) < ROUNDING).all(axis=1)
