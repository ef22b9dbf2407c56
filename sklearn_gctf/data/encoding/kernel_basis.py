"""Turn an entity's similarities to some landmarks into its coordinates."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from sklearn_gctf._typing import Array

_N_NEAREST = 6  # the landmarks that place an entity in the graph
_DIFFUSION = 8.0  # how far likeness spreads through the graph of neighbours, in mean degrees
_GRAPH = 0.7  # the length of an entity's row under the graph kernel, where the similarities give it 1
_NOISE = 0.01  # eigenvalues below this are damped: a new entity's similarities would blow up along them


def evenly_spaced(order: Array, most: int) -> Array:
    """Keep at most some of an order, spread over all of it."""
    return order if len(order) <= most else order[np.arange(most, dtype=np.int64) * len(order) // most]


@dataclass(frozen=True, eq=False)
class KernelBasis:
    """The square root of the similarities plus a graph kernel, on orthogonal axes.

    Fitted and new entities go through the same function, so their rows are alike whenever their similarities are.
    """

    by_similarity: Array
    by_neighbour: Array
    graph_kernel: Array
    power: float = 2  # of the similarities that weight the nearest landmarks
    doubt: float = 0  # how far an entity that is unlike all of them is drawn towards zero

    @classmethod
    def learn(cls, among: Array, n_edges: int = 5, power: float = 2, doubt: float = 0) -> "KernelBasis":
        """Learn from the similarities among the landmarks, which are about 1 on the diagonal."""
        values, vectors = scipy.linalg.eigh(among)
        values = values.clip(0)
        # The regularised Laplacian kernel (Smola and Kondor, 2003) of the graph that joins each landmark to its
        # nearest, with 1 on its diagonal.
        edges = _nearest(among - np.diag(among.diagonal()), n_edges)
        edges = np.maximum(edges, edges.T)
        degrees = edges.sum(axis=1)
        graph = np.linalg.inv(np.eye(len(among)) + _DIFFUSION * (np.diag(degrees) - edges) / (degrees.mean() or 1))
        graph /= np.sqrt(np.outer(graph.diagonal(), graph.diagonal()))
        both = cls(
            vectors * np.sqrt(values) / (values + _NOISE), _GRAPH * np.linalg.cholesky(graph), graph, power, doubt
        )
        # The two square roots, side by side, are turned onto their principal axes.
        parts = np.hstack([among @ both.by_similarity, both._neighbours(among) @ both.by_neighbour])
        rows, lengths, axes = np.linalg.svd(parts, full_matrices=False)
        kept = lengths > 1e-6 * lengths[0]
        # LAPACK's own signs are arbitrary.
        signs = np.sign(np.sqrt(np.arange(1, len(rows) + 1, dtype=np.int64)) @ rows[:, kept] + 1e-9)
        axes = axes[kept].T * signs * np.sqrt(len(among) / (lengths @ lengths))
        return replace(
            both,
            by_similarity=both.by_similarity @ axes[: len(among)],
            by_neighbour=both.by_neighbour @ axes[len(among) :],
        )

    @property
    def width(self) -> int:
        """The number of coordinates."""
        return self.by_similarity.shape[1]

    def encode(self, similarities: Array) -> Array:
        """Return the coordinates of some entities. Those of the landmarks have a mean square length of 1."""
        return similarities @ self.by_similarity + self._neighbours(similarities) @ self.by_neighbour

    def _neighbours(self, similarities: Array) -> Array:
        """Weight each entity's nearest landmarks, to a length of at most 1 under the graph kernel."""
        weights = _nearest(similarities, _N_NEAREST) ** self.power
        lengths = np.sqrt(np.einsum("ij,ij->i", weights @ self.graph_kernel, weights))
        lengths *= np.sqrt(1 + self.doubt * (1 - similarities.max(axis=1)).clip(0, 1))
        return weights / np.where(lengths > 0, lengths, 1)[:, None]


def _nearest(similarities: Array, n: int) -> Array:
    """Keep the largest few of each row, with their ties."""
    least = np.sort(similarities, axis=1)[:, -min(n, similarities.shape[1]), None]
    return np.where(similarities >= least - 1e-9, similarities.clip(0), 0)
