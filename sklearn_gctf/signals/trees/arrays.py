"""Trees as plain arrays, which save without pickles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.jit.cache import kernel
from sklearn_gctf.persistence.schemas import require


@dataclass(frozen=True, eq=False)
class TreeArrays:
    """The nodes of some trees, one tree after another. A node's children come after it."""

    n_features: int
    roots: Array
    features: Array  # that each node splits on; -1 for a leaf
    thresholds: Array
    children: Array  # of each node: for a value up to its threshold, and for one above

    @classmethod
    def joined(cls, trees: Sequence["TreeArrays"]) -> "TreeArrays":
        """Put single trees one after another."""
        roots = np.cumsum([0, *(tree.n_nodes for tree in trees[:-1])], dtype=np.int64)
        return cls(
            trees[0].n_features,
            roots,
            np.concatenate([tree.features for tree in trees]),
            np.concatenate([tree.thresholds for tree in trees]),
            np.concatenate([tree.children + root for root, tree in zip(roots.tolist(), trees, strict=True)]),
        )

    @property
    def n_nodes(self) -> int:
        """The nodes of all the trees."""
        return len(self.features)

    def leaves(self, rows: Array) -> Array:
        """Return the node at which each row ends, with a row of the result for each tree."""
        assert rows.shape[1] == self.n_features
        leaves = np.empty((len(self.roots), len(rows)), np.int32)
        rows = np.ascontiguousarray(rows, np.float32)
        _find_leaves(leaves, rows, self.roots, self.features, self.thresholds, self.children)
        return leaves

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return dict(vars(self))

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "TreeArrays":
        """Put it together. Every walk must end, and stay within the arrays."""
        trees = cls(**record)
        n_nodes = trees.n_nodes
        forms = [(array.dtype, array.shape) for array in (trees.features, trees.thresholds, trees.children)]
        require(forms == [(np.int32, (n_nodes,)), (np.float64, (n_nodes,)), (np.int32, (n_nodes, 2))], "the trees")
        require(trees.n_features > 0, "the trees")
        require(trees.roots.dtype == np.int64 and trees.roots.ndim == 1, "the trees")
        require(((trees.roots >= 0) & (trees.roots < n_nodes)).all(), "the trees")
        splits = np.flatnonzero(trees.features >= 0)
        are_later = (trees.children[splits] > splits[:, None]) & (trees.children[splits] < n_nodes)
        require(are_later.all() and (trees.features < trees.n_features).all(), "the trees")
        return trees


@kernel("writes(int32, 2), reads(float32, 2), reads(int64), reads(int32), reads(float64), reads(int32, 2)")
def _find_leaves(leaves: Array, rows: Array, roots: Array, features: Array, thresholds: Array, children: Array) -> None:
    # Some rows go down side by side, so that no step has to wait for the one before it.
    for top in range(0, len(rows), 32):
        for tree in range(len(roots)):
            nodes, is_moving = leaves[tree, top : top + 32], True
            for n in range(len(nodes)):
                nodes[n] = roots[tree]
            while is_moving:
                is_moving = False
                for n in range(len(nodes)):
                    node = nodes[n]
                    feature = features[node]
                    child = children[node, 1 if rows[top + n, max(feature, 0)] > thresholds[node] else 0]
                    nodes[n] = child if feature >= 0 else node
                    is_moving |= feature >= 0
