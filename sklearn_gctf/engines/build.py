"""Build a dataset's engine, wherever its cells are."""

from sklearn_gctf._forks import delaying_forks
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.partitioned.box import PartitionedBox
from sklearn_gctf.engines.base import Engine, Job
from sklearn_gctf.engines.local import build_local
from sklearn_gctf.engines.product_sum import ProductSum


def build_engine(whole: ProductSum, dataset: Dataset, job: Job) -> Engine:
    """Return the engine for a dataset. It computes in the dtype of its box, and answers in float64."""
    if isinstance(dataset.box, PartitionedBox):
        with delaying_forks():
            from sklearn_gctf.engines.partitioned import build_partitioned

        return build_partitioned(whole, dataset.box, job)
    return build_local(whole, dataset.box, dataset.weights, job)
