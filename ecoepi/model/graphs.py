"""Follow the links between states, or between regimes."""

import numpy as np


def reachable(links: np.ndarray) -> np.ndarray:
    """Over (..., i, j): whether j is i itself, or some route of links leads from i to j.

    Any entry of `links` that is not 0 is a link.
    """
    reaches = (links != 0) | np.eye(links.shape[-1], dtype=bool)
    for _ in range(links.shape[-1].bit_length()):
        reaches = reaches @ reaches
    return reaches
