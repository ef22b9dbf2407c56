"""Grow extremely randomised regression trees (Geurts, Ernst and Wehenkel, 2006).

scikit-learn's take ten times as long, since they add up one output at a time and check their input for each tree.
"""

from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.jit.cache import compiled
from sklearn_gctf.signals.trees.arrays import TreeArrays

_MODULUS = 2**31 - 1  # of the kernel's random numbers (Park and Miller, 1988)


class TreeShape(NamedTuple):
    """How a tree grows."""

    n_tried: int  # features at a node, each with one random threshold
    least_rows: int  # in a leaf
    depth: int = 2**30


def as_outputs(outputs: Array) -> Array:
    """Pad the rows of a matrix to one of a few widths, since each width has a kernel of its own."""
    width = 1 if outputs.shape[1] == 1 else 16 if outputs.shape[1] <= 16 else -(-outputs.shape[1] // 64) * 64
    padded = np.zeros((len(outputs), width), np.float32)
    padded[:, : outputs.shape[1]] = outputs
    return padded


def grow_tree(
    columns: Array, outputs: Array, weights: Array, rows: Array, shape: TreeShape, random: np.random.Generator
) -> TreeArrays:
    """Grow a tree on some of the rows. All is float32: a row of `columns` for each feature, and weighted `outputs`."""
    most_nodes = 2 * min(max(len(rows) // shape.least_rows, 1), 2 ** min(shape.depth, 30))
    features, thresholds = np.full(most_nodes, -1, np.int32), np.zeros(most_nodes)
    children, spans = np.full((most_nodes, 2), -1, np.int32), np.empty((most_nodes, 3), np.int64)
    lists = np.empty((2, len(rows) + 1), np.int32)
    lists[0, :-1], spans[0] = rows, (0, len(rows), 0)
    scratch = lists, np.empty(len(rows), np.float32), np.arange(len(columns), dtype=np.int64)
    seed = int(random.integers(1, _MODULUS))
    kernel = compiled(f"width = {outputs.shape[1]}\n{_GROW}")
    kernel(features, thresholds, children, spans, *scratch, columns, outputs.reshape(-1), weights, *shape, seed)
    n_nodes = max(children.max() + 1, 1)
    return TreeArrays(len(columns), np.zeros(1, np.int64), features[:n_nodes], thresholds[:n_nodes], children[:n_nodes])


# Each node has a span of the list of rows, and a depth. Splitting it moves the rows of its first child to the front.
_GROW = f"""\
load, splat = vectors(float32, width)
SIGNATURE = (
    writes(int32), writes(float64), writes(int32, 2), writes(int64, 2), writes(int32, 2), writes(float32),
    writes(int64), reads(float32, 2), reads(float32), reads(float32), int64, int64, int64, int64,
)

def kernel(
    features, thresholds, children, spans, lists, values, order, columns, outputs, weights, n_tried, least_rows,
    most_depth, state,
):
    node, n_nodes, above = 0, 1, lists[1]
    while node < n_nodes:
        rows, depth = lists[0, spans[node, 0] : spans[node, 1]], spans[node, 2]
        if len(rows) >= 2 * least_rows and depth < most_depth:
            summed, weight, squares = splat(0.0), 0.0, 0.0
            for n in range(len(rows)):
                output = load(outputs, rows[n] * width)
                summed, weight = summed + output, weight + weights[rows[n]]
                squares += total(output * output) / weights[rows[n]]
            unsplit = total(summed * summed) / weight

            # Features are drawn without replacement, and past `n_tried` only while all of them have been constant.
            best, n_drawn, any_varies = -1.0, 0, False
            n_features = len(order) if squares - unsplit > 1e-5 * squares else 0
            while n_drawn < n_features and (n_drawn < n_tried or any_varies == False):
                state = state * 48271 % {_MODULUS}
                place = n_drawn + state % (len(order) - n_drawn)
                feature = order[place]
                order[place], order[n_drawn] = order[n_drawn], feature
                n_drawn += 1
                column, low, high = columns[feature], float32(inf), float32(-inf)
                for n in range(len(rows)):
                    value = column[rows[n]]
                    values[n], low, high = value, min(low, value), max(high, value)
                if low < high:
                    any_varies, state = True, state * 48271 % {_MODULUS}
                    threshold, n_above = float64(low) + (float64(high) - low) * (state / {_MODULUS}), 0
                    for n in range(len(rows)):
                        above[n_above] = rows[n]
                        n_above += values[n] > threshold
                    if min(n_above, len(rows) - n_above) >= least_rows:
                        upper, upper_weight = splat(0.0), 0.0
                        for n in range(n_above):
                            upper = upper + load(outputs, above[n] * width)
                            upper_weight += weights[above[n]]
                        lower = summed - upper
                        merit = total(upper * upper) / upper_weight + total(lower * lower) / (weight - upper_weight)
                        if merit > best:
                            best, features[node], thresholds[node] = merit, feature, threshold

            if best >= 0:
                chosen, n_below, n_above = columns[features[node]], 0, 0
                for n in range(len(rows)):
                    row = rows[n]
                    is_above = chosen[row] > thresholds[node]
                    rows[n_below], above[n_above] = row, row
                    n_below, n_above = n_below + 1 - is_above, n_above + is_above
                for n in range(n_above):
                    rows[n_below + n] = above[n]
                for side in range(2):
                    children[node, side] = n_nodes
                    spans[n_nodes, 0] = spans[node, 0] + side * n_below
                    spans[n_nodes, 1] = spans[node, 0] + n_below + side * n_above
                    spans[n_nodes, 2] = depth + 1
                    n_nodes += 1
        node += 1
"""
