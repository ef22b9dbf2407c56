"""The scale and the ridge of each factor, worked out from the data before the first sweep."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sklearn_gctf.data.boxes.sparse_factor import stored
from sklearn_gctf.data.statistics import Bulk
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.fit.setup import Setup
from sklearn_gctf.fit.softmax import cubed_factors
from sklearn_gctf.losses import Beta, Loss, SignedLoss
from sklearn_gctf.losses.softmax import Softmax
from sklearn_gctf.model import Use
from sklearn_gctf.model.expression import index_sizes
from sklearn_gctf.model.operands import multiply

_START = 0.3  # the spread of a signed start's scores, in the loss's unit
_LINEAR_RIDGE = 2.0  # "auto" for biases, and for the coefficients of known factors

Level = Callable[[str, Sequence[Use]], float]
"""Given a dataset and one of its products, what the product of its fitted factors' numbers should be."""


def _by_factor(setup: Setup, level: Level) -> dict[str, float]:
    """Find one number for each fitted factor, such that they multiply to the level of each product.

    Of all solutions this is the most even one; if there is none, the closest.
    """
    products = [(name, uses) for name in setup.datasets for uses in setup.model.equation(name).right.products]
    products = [(name, uses) for name, uses in products if any(use.factor not in setup.known for use in uses)]
    names = list(dict.fromkeys(use.factor for _, uses in products for use in uses if use.factor not in setup.known))
    counts = np.array([[sum(use.factor == name for use in uses) for name in names] for _, uses in products], float)
    # In logarithms each product is a linear equation, and least squares gives the solution of least norm.
    logs = np.linalg.lstsq(counts, np.log([level(*product) for product in products]), rcond=None)[0]
    return dict(zip(names, np.exp(logs).tolist(), strict=True))


def factor_scales(setup: Setup, bulks: Mapping[str, Bulk]) -> dict[str, float]:
    """Find typical entries: constants that give a dataset's mean or, if signed, spreads that give small scores."""

    def level(name: str, uses: Sequence[Use]) -> float:
        equation, loss = setup.model.equation(name), setup.losses[name]
        sizes = index_sizes(uses, (setup.shape(use.factor) for use in uses))
        n_summed = math.prod(size for index, size in sizes.items() if index not in equation.axes)
        known = [(use.indices, setup.known[use.factor]) for use in uses if use.factor in setup.known]
        if isinstance(loss, Beta):
            n_entries = math.prod(sizes[index] for index in {index for indices, _ in known for index in indices})
            at_one = (float(multiply(known, ())) / n_entries or 1.0) * n_summed
            return (bulks[name].summary.mean or 1.0) / at_one / len(equation.right.products)
        # Random signed terms add up as the root of their number. Biases start at zero, and do not count.
        n_products = sum(not setup.model.is_linear_in(product[-1].factor) for product in equation.right.products) or 1
        of_known = (np.linalg.norm(stored(factor)) / math.sqrt(math.prod(factor.shape)) or 1.0 for _, factor in known)
        return float(_START * loss.unit(bulks[name]) / math.sqrt(n_summed * n_products) / math.prod(of_known))

    return _by_factor(setup, level)


def factor_ridges(setup: Setup, settings: Settings, bulks: Mapping[str, Bulk], weight: float) -> dict[str, float]:
    """Return each factor's multiple of its squared norm, where it has one. `weight` is the target's.

    It is `ridge` itself for data of zeros and ones and a weight of 1, and follows any change of either: each factor is
    measured in the unit at which one component gives each dataset's own unit.
    """

    def level(name: str, uses: Sequence[Use]) -> float:
        loss = setup.losses[name]
        known = [
            stored(setup.known[use.factor]) for use in uses if use.factor in setup.known and isinstance(loss, Beta)
        ]
        typical_entries = [float(values.sum() / np.count_nonzero(values)) for values in known if values.any()]
        return loss.unit(bulks[name]) / math.prod(typical_entries)

    ridges = {name: _ridge(setup, settings, bulks[setup.schema.target], name) for name in setup.model.factors}
    if not any(ridges.values()):
        return {}
    loss = setup.losses[setup.schema.target]
    # The softmax loss charges cubes for each link, so those follow the weights and the values by themselves.
    of_cubes = {name: ridges[name] for name in cubed_factors(setup.model, setup.schema.target, loss)}
    # In logarithms, since extreme units would overflow.
    in_loss = math.log(weight) + loss.degree * math.log(loss.unit(bulks[setup.schema.target]))
    units = _by_factor(setup, level)
    return {
        name: ridges[name] * math.exp(min(in_loss - 2 * math.log(unit), 700))
        for name, unit in units.items()
        if ridges[name]
    } | of_cubes


def is_intercept(setup: Setup, factor: str) -> bool:
    """Tell whether a factor is a signed scalar that is only ever added."""
    products = (uses for equation in setup.model.equations for uses in equation.right.products)
    with_factor = [uses for uses in products if any(use.factor == factor for use in uses)]
    return factor in setup.signed and all(uses == (Use(factor, ()),) for uses in with_factor)


def _ridge(setup: Setup, settings: Settings, target: Bulk, factor: str) -> float:
    given, is_named = settings.ridge_of(factor), isinstance(settings.ridge, Mapping)
    if is_intercept(setup, factor) and not (is_named and given):
        return 0.0
    if given is not None or factor not in setup.signed:
        return given or 0.0
    if setup.model.is_linear_in(factor):
        return _LINEAR_RIDGE
    if factor in cubed_factors(setup.model, setup.schema.target, setup.losses[setup.schema.target]):
        return Softmax.auto_ridge
    return noise_level(target, setup.losses[setup.schema.target], settings.link_weight) * _share_of_noise(setup, factor)


def noise_level(target: Bulk, loss: Loss, link_weight: float) -> float:
    """Estimate the largest singular value of the target's cells, were they all noise, in the unit of its loss."""
    summary = target.summary
    sizes = [max(int(flags.sum()), 1) for flags in summary.touched]
    deviation = target.spread.deviation / loss.unit(target) * math.sqrt(link_weight)
    # For an m x n matrix of noise it is about deviation * (sqrt(m) + sqrt(n)).
    return deviation * math.sqrt(summary.n_observed / math.prod(sizes)) * sum(map(math.sqrt, sizes))


def _share_of_noise(setup: Setup, factor: str) -> float:
    """Tell a factor on its own from the two parts of a row that a known factor helps to build."""
    loss = setup.losses[setup.schema.target]
    shares = loss.ridge_shares if isinstance(loss, SignedLoss) else SignedLoss.ridge_shares
    for equation in setup.model.equations:
        for bracket in equation.right.brackets():
            parts = [[use.factor for use in uses] for uses in bracket.products]
            is_built = [any(name in setup.known for name in names) for names in parts]
            for names, built in zip(parts, is_built, strict=True):
                if factor in names and any(is_built):
                    return shares.built if built else shares.free
    return shares.alone
