"""Build a dataset's engine, wherever its cells are."""

from sklearn_gctf.data.dataset import Box
from sklearn_gctf.data.links import only_links
from sklearn_gctf.data.partitioned.box import PartitionedBox
from sklearn_gctf.engines.base import Engine
from sklearn_gctf.engines.choice import Job, build_local
from sklearn_gctf.engines.combined import Total, Weighted
from sklearn_gctf.model.product import Product


def build_engine(product: Product, box: Box, job: Job, link_weight: float = 1.0) -> Engine:
    """Return the engine for a dataset. It computes in the dtype of the box, and answers in float64."""
    if link_weight != 1:
        links = Weighted(build_engine(product, only_links(box), job), link_weight - 1)
        return Total([build_engine(product, box, job), links])
    if isinstance(box, PartitionedBox):
        from sklearn_gctf.engines.partitioned import build_partitioned

        return build_partitioned(product, box, job)
    return build_local(product, box, job)
