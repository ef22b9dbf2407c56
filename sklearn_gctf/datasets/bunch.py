"""The form that every loader returns."""

from sklearn.utils import Bunch

from sklearn_gctf._typing import Array
from sklearn_gctf.evaluation.cells import Cells


def coupled_bunch(links: Array, visits: Array, features: Array, **extras: object) -> Bunch:
    """Bundle the paper's three datasets with their modes and `Cells`."""
    datasets = {"links": links, "visits": visits, "features": features}
    modes = {
        "links": ("user", "location", "activity"),
        "visits": ("user", "place"),
        "features": ("location", "feature"),
    }
    return Bunch(datasets=datasets, modes=modes, cells=Cells(datasets), **extras)
