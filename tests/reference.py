"""The objective and the paper's rule on dense arrays, as plainly as can be. It shares no code with the package."""

import functools
import re

import numpy as np
import opt_einsum
import scipy.stats
from scipy.special import digamma, gammaln, logsumexp, xlogy


class _Products(list):
    """A sum of (sign, uses), which Python's own operators multiply out."""

    def __add__(self, other):
        return _Products([*self, *other])

    def __neg__(self):
        return _Products((-sign, uses) for sign, uses in self)

    def __sub__(self, other):
        return self + -other

    def __mul__(self, other):
        return _Products((a * b, left + right) for a, left in self for b, right in other)


def parse(model):
    """Return {dataset: (axes, [(sign, [(factor, indices), ...]), ...])}, with the indices as strings of letters."""
    equations = {}
    for line in model.strip().splitlines():
        letters = {}

        def use(name, indices, letters=letters):
            own = "".join(letters.setdefault(i, chr(97 + len(letters))) for i in re.findall(r"\w+", indices))
            return _Products([(1, [(name, own)])])

        sides = re.sub(r"(\w+)\[(.*?)\]", r"use('\1', '\2')", line.strip()).split("=")
        ((_, [(name, axes)]),), right = (eval(side, {"use": use}) for side in sides)
        equations[name] = axes, right
    return equations


@functools.cache
def _expression(formula, shapes):
    return opt_einsum.contract_expression(formula, *shapes)


def einsum(pairs, output):
    formula = ",".join(indices for _, indices in pairs) + "->" + output
    return _expression(formula, tuple(array.shape for array, _ in pairs))(*(array for array, _ in pairs))


def _spread(pairs, output):
    """Contract, and give length 1 to an index of the output that no array has."""
    present = "".join(i for i in output if any(i in indices for _, indices in pairs))
    return np.expand_dims(einsum(pairs, present), [n for n, i in enumerate(output) if i not in present])


def predict(equation, factors):
    axes, products = equation
    return sum(sign * _spread([(factors[name], indices) for name, indices in uses], axes) for sign, uses in products)


def delta(equation, factor, array, factors):
    """Contract an array of cells with the other factors, for every use of one."""
    axes, products = equation
    return sum(
        sign * _spread([(array, axes)] + [(factors[f], i) for n, (f, i) in enumerate(uses) if n != position], own)
        for sign, uses in products
        for position, (name, own) in enumerate(uses)
        if name == factor
    )


def degree(equation, factor):
    return max(sum(name == factor for name, _ in uses) for _, uses in equation[1])


def divergence(x, xhat, p):
    if p == "logistic":
        return np.logaddexp(0, xhat) - x * xhat
    if p == 0:
        return (x - xhat) ** 2 / 2
    if p == 1:
        return xlogy(x, x / xhat) - x + xhat
    if p == 2:
        return x / xhat - np.log(x / xhat) - 1
    return x ** (2 - p) / ((1 - p) * (2 - p)) - x * xhat ** (1 - p) / (1 - p) + xhat ** (2 - p) / (2 - p)


def by_dataset(option, datasets):
    return option if isinstance(option, dict) else dict.fromkeys(datasets, option)


def loss(model, datasets, factors, p=1, weights=1, is_signed=False):
    """Sum the weighted losses over the cells that are not NaN. A weight may be an array of cells."""
    p, weights, total = by_dataset(p, datasets), by_dataset(weights, datasets), 0.0
    for name, equation in parse(model).items():
        x, xhat = datasets[name], predict(equation, {**datasets, **factors})
        counted = ~np.isnan(x) & ((xhat > 0) | is_signed)
        total += np.broadcast_to(weights[name], x.shape)[counted] @ divergence(x[counted], xhat[counted], p[name])
    return total


def gradient(model, datasets, factors, p, weights=1):
    """Differentiate the loss by central differences."""
    found = {name: np.zeros(z.shape) for name, z in factors.items()}
    for name, z in factors.items():
        for at in np.ndindex(z.shape):
            step = np.zeros(z.shape)
            step[at] = 1e-5
            up, down = (loss(model, datasets, factors | {name: z + h}, p, weights, True) for h in (step, -step))
            found[name][at] = (up - down) / 2e-5
    return found


def fit(model, datasets, start, n_sweeps, p=1, weights=1, prior=0, scales=None, ridges=None):
    """Return the factors after some sweeps. NaN is missing; a dataset on the right is a known factor."""
    equations, p, weights = parse(model), by_dataset(p, datasets), by_dataset(weights, datasets)
    masks = {name: ~np.isnan(datasets[name]) for name in equations}
    values = {name: np.nan_to_num(datasets[name]) for name in equations}
    factors = {**datasets, **start}
    order = dict.fromkeys(f for f in re.findall(r"(\w+)\[", model) if f not in datasets)
    for _ in range(n_sweeps):
        for factor in order:
            z = factors[factor]
            numerator, denominator, a, b = np.zeros(z.shape), np.zeros(z.shape), 0, float(prior > 0)
            for name, equation in equations.items():
                if not (m := degree(equation, factor)):
                    continue
                xhat = np.maximum(predict(equation, factors), 1e-100)
                top, bottom = values[name] * xhat ** -p[name], masks[name] * xhat ** (1 - p[name])
                numerator += delta(equation, factor, weights[name] * top, factors)
                denominator += delta(equation, factor, weights[name] * bottom, factors)
                a = max(a, m * max(2 - p[name], 1) - 1)
                b = max(b, p[name] if m == 1 else 1 + m * max(p[name] - 1, 0))
            if prior:
                numerator, denominator = numerator + prior / z, denominator + prior / scales[factor]
            if ridges:
                denominator, a = denominator + ridges[factor] * z, max(a, 1)
            ratio = np.divide(numerator, denominator, out=np.ones(z.shape), where=denominator > 0)
            factors[factor] = z * ratio ** (1 / (a + b))
    return {name: factors[name] for name in order}


def fit_variational(model, datasets, start, n_sweeps, weights, prior, scales):
    """Return the posterior means and gamma shapes after some sweeps, and the negative bound."""
    equations = parse(model)
    means, shapes = {**datasets, **start}, {name: np.full(z.shape, 100.0) for name, z in start.items()}

    def geometric():
        return means | {name: np.exp(digamma(shape)) * means[name] / shape for name, shape in shapes.items()}

    for factor in [*shapes] * n_sweeps:
        counts, rate, at = 0, prior / scales[factor], geometric()
        for name, equation in equations.items():
            if degree(equation, factor):
                ratio = np.nan_to_num(datasets[name]) / predict(equation, at)
                counts = counts + weights[name] * at[factor] * delta(equation, factor, ratio, at)
                rate = rate + weights[name] * delta(equation, factor, 1.0 * ~np.isnan(datasets[name]), means)
        shapes[factor] = prior + counts
        means[factor] = shapes[factor] / rate

    bound = 0.0
    for name, equation in equations.items():
        x = datasets[name]
        bound += weights[name] * np.nansum(x - xlogy(x, x / predict(equation, geometric())) - predict(equation, means))
    for name, shape in shapes.items():
        rate = prior / scales[name]
        log_prior = prior * np.log(rate) - gammaln(prior) + (prior - 1) * np.log(geometric()[name]) - rate * means[name]
        bound += np.sum(log_prior + scipy.stats.gamma.entropy(shape, scale=means[name] / shape))
    return {name: means[name] for name in shapes}, shapes, -bound


def softmax_loss(scores, x, weights, axes):
    """The KL loss of exp(scores), less its constant, once each fibre along each axis has its best level."""
    counts, loss = np.nan_to_num(x) * weights, 0.0
    for axis in axes:
        levels = logsumexp(scores, axis=axis, b=np.where(np.isnan(x), 0, weights) + 1e-300, keepdims=True)
        loss += np.sum(counts * (levels - scores))
    return loss


def cubic_penalty(moduli, x, weights):
    """Each link is charged the cubes of its row on each axis."""
    counts = np.nan_to_num(x) * weights
    return sum(
        np.moveaxis(counts, axis, -1).reshape(-1, len(rows)).sum(axis=0) @ (rows**3).sum(axis=1)
        for axis, rows in enumerate(moduli)
    )


def posterior_mean(box, is_missing, covariances, noise):
    """Of a Gaussian process whose covariance is a product of one matrix for each axis."""
    whole, seen = functools.reduce(np.kron, covariances), ~is_missing.ravel()
    among_seen = whole[np.ix_(seen, seen)] + noise * np.eye(seen.sum())
    return (whole[:, seen] @ np.linalg.solve(among_seen, box.ravel()[seen])).reshape(box.shape)
