"""Tell directed relations from undirected ones."""

import numpy as np

from sklearn_gctf.data.boxes import LocalBox


def is_asymmetric(box: LocalBox, first: int, second: int) -> bool:
    """Tell whether some link differs from its mirror image, where both are observed."""
    cells, values = box.links()
    mirrored = cells.copy()
    mirrored[[first, second]] = cells[[second, first]]
    # A missing mirror image is NaN, which is never greater.
    return bool((np.abs(box.lookup(mirrored) - values) > 1e-5 * values).any())
