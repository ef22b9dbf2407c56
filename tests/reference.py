"""The paper's rule on dense arrays, as plainly as it can be written. It shares no code with the package."""

import functools
import re

import numpy as np
import opt_einsum
import scipy.stats
from scipy.special import digamma, gammaln, xlogy


def parse(model):
    """Return {dataset: (axes, [(factor, indices), ...])}, with the indices as strings of letters."""
    equations = {}
    for line in model.strip().splitlines():
        letters = {}
        uses = [
            (name, "".join(letters.setdefault(i.strip(), chr(97 + len(letters))) for i in indices.split(",")))
            for name, indices in re.findall(r"(\w+)\[(.*?)\]", line)
        ]
        equations[uses[0][0]] = uses[0][1], uses[1:]
    return equations


@functools.cache
def _expression(formula, shapes):
    return opt_einsum.contract_expression(formula, *shapes)


def einsum(pairs, output):
    formula = ",".join(indices for _, indices in pairs) + "->" + output
    return _expression(formula, tuple(array.shape for array, _ in pairs))(*(array for array, _ in pairs))


def predict(equation, factors):
    axes, terms = equation
    return einsum([(factors[name], indices) for name, indices in terms], axes)


def delta(equation, position, array, factors):
    axes, terms = equation
    name, own = terms[position]
    pairs = [(array, axes)] + [(factors[f], indices) for n, (f, indices) in enumerate(terms) if n != position]
    present = "".join(i for i in own if any(i in indices for _, indices in pairs))
    shape = [size if i in present else 1 for i, size in zip(own, factors[name].shape, strict=True)]
    return einsum(pairs, present).reshape(shape)


def divergence(x, xhat, p):
    if p == 0:
        return (x - xhat) ** 2 / 2
    if p == 1:
        return xlogy(x, x / xhat) - x + xhat
    if p == 2:
        return x / xhat - np.log(x / xhat) - 1
    return x ** (2 - p) / ((1 - p) * (2 - p)) - x * xhat ** (1 - p) / (1 - p) + xhat ** (2 - p) / (2 - p)


def by_dataset(option, datasets):
    return option if isinstance(option, dict) else dict.fromkeys(datasets, option)


def loss(model, datasets, factors, p=1, weights=1):
    """Sum the weighted divergences over the cells that are not NaN. A weight may be an array of cells."""
    p, weights, total = by_dataset(p, datasets), by_dataset(weights, datasets), 0.0
    for name, equation in parse(model).items():
        x, xhat = datasets[name], predict(equation, {**datasets, **factors})
        counted = ~np.isnan(x) & (xhat > 0)
        total += np.broadcast_to(weights[name], x.shape)[counted] @ divergence(x[counted], xhat[counted], p[name])
    return total


def fit(model, datasets, start, n_sweeps, p=1, weights=1, prior=0, scales=None, ridges=None):
    """Return the factors after some sweeps. NaN is missing; a dataset on the right is a known factor."""
    equations, p, weights = parse(model), by_dataset(p, datasets), by_dataset(weights, datasets)
    masks = {name: ~np.isnan(datasets[name]) for name in equations}
    values = {name: np.nan_to_num(datasets[name]) for name in equations}
    factors = {**datasets, **start}
    order = dict.fromkeys(f for _, terms in equations.values() for f, _ in terms if f not in datasets)
    for _ in range(n_sweeps):
        for factor in order:
            z = factors[factor]
            numerator, denominator, a, b = np.zeros(z.shape), np.zeros(z.shape), 0, float(prior > 0)
            for name, equation in equations.items():
                positions = [n for n, (f, _) in enumerate(equation[1]) if f == factor]
                if not positions:
                    continue
                xhat = np.maximum(predict(equation, factors), 1e-100)
                top, bottom = values[name] * xhat ** -p[name], masks[name] * xhat ** (1 - p[name])
                for position in positions:
                    numerator += delta(equation, position, weights[name] * top, factors)
                    denominator += delta(equation, position, weights[name] * bottom, factors)
                m = len(positions)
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
            for position in (n for n, (f, _) in enumerate(equation[1]) if f == factor):
                ratio = np.nan_to_num(datasets[name]) / predict(equation, at)
                counts = counts + weights[name] * at[factor] * delta(equation, position, ratio, at)
                rate = rate + weights[name] * delta(equation, position, 1.0 * ~np.isnan(datasets[name]), means)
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
