"""The kernel that grows trees, against what any such tree must be."""

import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor

from sklearn_gctf.signals.trees.arrays import TreeArrays
from sklearn_gctf.signals.trees.growing import TreeShape, as_outputs, grow_tree

pytestmark = pytest.mark.kernels


def grown(features, outputs, shape, rows=None, seed=0):
    rows = np.arange(len(features)) if rows is None else rows
    columns, weights = np.ascontiguousarray(features.T, np.float32), np.ones(len(features), np.float32)
    return grow_tree(columns, as_outputs(outputs), weights, rows, shape, np.random.default_rng(seed))


def walked(tree, row):
    node, depth = 0, 0
    while tree.features[node] >= 0:
        node, depth = tree.children[node, int(row[tree.features[node]] > tree.thresholds[node])], depth + 1
    return node, depth


@pytest.mark.parametrize("n_outputs", [1, 5, 70])
@pytest.mark.parametrize("shape", [TreeShape(2, 1), TreeShape(3, 7), TreeShape(9, 2, depth=3)])
def test_leaves_have_enough_rows_and_are_not_too_deep(shape, n_outputs):
    random = np.random.default_rng(0)
    features, rows = random.normal(size=(150, 6)).astype(np.float32), np.arange(0, 150, 2)
    tree = TreeArrays.from_record(grown(features, random.normal(size=(150, n_outputs)), shape, rows).to_record())
    leaves, depths = np.transpose([walked(tree, row) for row in features])
    np.testing.assert_array_equal(tree.leaves(features)[0], leaves)
    counts = np.bincount(leaves[rows], minlength=tree.n_nodes)[tree.features < 0]
    assert len(counts) > 2 and counts.min() >= shape.least_rows and depths.max() <= shape.depth


def test_the_telling_feature_is_found_among_constant_ones_and_a_pure_node_is_left():
    features = np.zeros((40, 30))
    features[:15, 17] = 1
    tree = grown(features, 3 * features[:, [17]], TreeShape(1, 1))
    assert tree.features.tolist() == [17, -1, -1]
    assert grown(features, np.ones((40, 1)), TreeShape(1, 1)).n_nodes == 1
    assert grown(features, features[:, [17]], TreeShape(1, 1), rows=np.arange(0)).n_nodes == 1


def test_a_forest_predicts_as_well_as_scikit_learns():
    random = np.random.default_rng(0)
    features = random.normal(size=(600, 9)).astype(np.float32)
    outputs = np.column_stack([features[:, 0] * features[:, 1], np.abs(features[:, 2])])
    train, test = slice(400), slice(400, None)
    predictions = []
    for seed in range(60):
        tree = grown(features[train], outputs[train], TreeShape(3, 2), seed=seed)
        shares_leaf = tree.leaves(features[train]) == tree.leaves(features[test]).T
        predictions.append(shares_leaf @ outputs[train] / shares_leaf.sum(axis=1, keepdims=True))
    peer = ExtraTreesRegressor(60, max_features=3, min_samples_leaf=2, random_state=0)
    of_peer = peer.fit(features[train], outputs[train]).predict(features[test])
    ours, theirs = (np.mean((found - outputs[test]) ** 2) for found in (np.mean(predictions, axis=0), of_peer))
    assert ours == pytest.approx(theirs, rel=0.15) and ours < 0.8 * outputs.var(axis=0).mean()
