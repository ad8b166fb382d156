"""Notice values that an ensemble has lost, whatever has been selected from it or merged with it.

Zarr reads a lost chunk as NaN or 0, and a failing disk leaves zeros. Both are also real values, so
each path and state has a *mask* with a bit for each array whose value is neither. The mask goes
wherever the values go, as a checksum of the files would not.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from ecoepi.errors import InputError

MASK = "value_mask"
# Bit k + 1 stands for array k, so a new array goes at the end. Bit 0 stands for the mask itself.
BY_PATH = """final time_average growth_rate extinction_time drift_rate time_average_trend
    drift_rate_trend status subdivided_steps invasion_rate invasion_rate_trend
    invasion_path_was_run"""
BY_POINT = """rare_set invasion_rate_step drift_rate_step time_average_step evidence_reason
    evidence_community evidence_rounds evidence_rate evidence_rate_se evidence_rate_doubt
    evidence_rate_allowance evidence_rate_is_later evidence_accumulates dt"""


def _filled(slab: Mapping[str, np.ndarray]) -> Iterator[tuple[int, str, np.ndarray]]:
    """Yield each array's bit and name, and where it has a value, over (point, path, state)."""
    for k, name in enumerate(f"{BY_PATH} {BY_POINT}".split()):
        if name in slab:
            filled = np.abs(slab[name]) > 0
            if name in BY_POINT.split():
                filled = filled.reshape(len(filled), -1).any(axis=1, keepdims=True)
            yield 2 << k, name, filled if filled.ndim == 3 else filled[..., None]


def value_mask(slab: Mapping[str, np.ndarray]) -> np.ndarray:
    mask = np.ones(slab["final"].shape, "u4")
    for bit, _, filled in _filled(slab):
        mask |= filled * np.uint32(bit)
    return mask


def refuse_blanks(slab: Mapping[str, np.ndarray], mask: np.ndarray) -> None:
    """Raise InputError if a value that the mask lists is now NaN or 0."""
    kept = ~np.isnan(mask)  # xarray's `where` blanks out whole points or paths, with their masks
    bits = np.where(kept, mask, 0).astype("u4")
    lost = [name for bit, name, filled in _filled(slab) if ((bits & bit > 0) & ~filled).any()]
    if lost or (kept & (bits == 0)).any():
        raise InputError(
            f"This ensemble has lost values of {', '.join(lost) or MASK}: a chunk of its store is "
            "missing or damaged. Copy the store again, or delete it and run its study again, which "
            "rebuilds it from the cache."
        )
