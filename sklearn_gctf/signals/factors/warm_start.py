"""Start a factor model from an earlier fit: its trial, or one to data that has since gained rows and entities."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse.linalg

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.boxes.sparse_factor import as_matrix
from sklearn_gctf.data.encoding import sources
from sklearn_gctf.data.encoding.sources import Source
from sklearn_gctf.fit.setup import Setup
from sklearn_gctf.losses.softmax import Softmax
from sklearn_gctf.problem.roles import Roles
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.signals.factors.candidates import MANY_LINKS
from sklearn_gctf.solvers.softmax.stochastic import FIRST_SPREAD

# With this share of new rows it would take all the sweeps of a fit, and a component that has died would stay dead.
_MUCH = 0.25
_FEWEST_SWEEPS, _FEWEST_CHEAP_SWEEPS = 4, 10
_REGRESSION_STEPS = 40


class Earlier(NamedTuple):
    """A fitted model, and the share of the data that has changed since."""

    fitted: Fitted
    changed_share: float

    def suits(self, setup: Setup) -> bool:
        """Tell whether to start a model from this one. More data may have given it another source."""
        earlier, now = self.fitted.model.dimensions, setup.model.dimensions
        if earlier.keys() != now.keys() or self.changed_share >= _MUCH:
            return False
        pairs = (pair for name in now for pair in itertools.zip_longest(earlier[name], now[name]))
        changes = [(before, size) for before, size in pairs if before != size]
        # Under the softmax loss, more components can grow beside the earlier ones.
        only_widens = all(
            isinstance(before, int) and isinstance(size, int) and before < size for before, size in changes
        )
        return not changes or (only_widens and isinstance(setup.losses[setup.schema.target], Softmax))

    def sweeps(self, of_whole_fit: int, n_links: int) -> int:
        """Return how many sweeps to go on for."""
        wanted = math.ceil(of_whole_fit * (self.changed_share / _MUCH) ** 0.6)
        return min(max(wanted, _FEWEST_SWEEPS if n_links > MANY_LINKS else _FEWEST_CHEAP_SWEEPS), of_whole_fit)

    def factors_for(self, setup: Setup, roles: Roles, seed: int) -> Factors:
        """Return a start. New entities follow the fitted ones, and begin at their average."""
        # The columns of these sources are learnt again from all the rows, so they are not those of the earlier fit.
        relearnt = {
            setup.model.modes[source.name][1]: source.name
            for source in roles.sources
            if source.kind in (sources.TABLE, sources.PATTERN)
            and source.name in setup.known
            and self._has_other_columns(source, setup)
        }
        factors, random = {}, np.random.default_rng(seed)
        for name in setup.model.factors:
            factor, first = self.fitted.factors[name].astype(np.float64), setup.model.dimensions[name][:1]
            if first and first[0] in relearnt:
                source = relearnt[first[0]]
                factor = _on_other_columns(factor, as_matrix(self.fitted.known[source]), as_matrix(setup.known[source]))
            for axis, (size, dimension) in enumerate(zip(setup.shape(name), setup.model.dimensions[name], strict=True)):
                added = np.moveaxis(factor, axis, 0).mean(axis=0, keepdims=True).repeat(size - factor.shape[axis], 0)
                if isinstance(dimension, int):
                    added = FIRST_SPREAD * random.standard_normal(added.shape)
                factor = np.concatenate([factor, np.moveaxis(added, 0, axis)], axis)
            factors[name] = factor
        return factors

    def _has_other_columns(self, source: Source, setup: Setup) -> bool:
        before, now = as_matrix(self.fitted.known[source.name]), as_matrix(setup.known[source.name])
        if before.shape != now.shape or type(before) is not type(now):
            return True
        return source.kind == sources.TABLE and (before != now).sum() > 0


def _on_other_columns(weights: Array, before: Any, now: Any) -> Array:
    """Find the weights of a source's new columns that build nearly the same rows for the earlier entities."""
    built = before @ weights.reshape(len(weights), -1)
    now, width = now[: len(built)], built.shape[1]
    transposed = now.T
    # All the columns of the result are one system, so that each step is one product.
    products = scipy.sparse.linalg.LinearOperator(
        (built.size, now.shape[1] * width),
        matvec=lambda flat: np.ravel(now @ flat.reshape(-1, width)),
        rmatvec=lambda flat: np.ravel(transposed @ flat.reshape(-1, width)),
        dtype=np.float64,
    )
    solution = scipy.sparse.linalg.lsqr(products, built.ravel(), iter_lim=_REGRESSION_STEPS)[0]
    return solution.reshape(now.shape[1], *weights.shape[1:])
