"""Follow the links between states, or between regimes."""

import numpy as np


def reachable(links: np.ndarray) -> np.ndarray:
    """Over (..., one, other): whether the other is the one itself, or some route leads to it.
    Any entry of `links` that is not 0 is a link."""
    reaches = (links != 0) | np.eye(links.shape[-1], dtype=bool)
    for _ in range(links.shape[-1].bit_length()):
        reaches = reaches @ reaches
    return reaches
