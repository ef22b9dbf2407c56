"""Each field's specialist. A function yields its scores for the held-out cells, once for each of its settings."""

import numpy as np
import scipy.sparse
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingClassifier
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import KFold
from sklearn.preprocessing import normalize, scale

RIDGES = 0.3, 1, 3


def boosting(train, test, features):
    """Gradient boosting on the visits, the location's features, and out-of-fold rates of links among visited cells."""

    def table(cells, known):
        columns = [cells["visits"], cells["activity"], features[cells["location"]]]
        for keys in ["user"], ["location"], ["location", "activity"], ["user", "activity"]:
            rates = known.query("visits > 0").groupby(keys, as_index=False)["link"].mean()
            columns.append(cells[keys].merge(rates, how="left")["link"])
        return np.column_stack(columns)

    rest, folds = zip(*KFold(5, shuffle=True, random_state=0).split(train), strict=True)
    X = np.vstack([table(train.iloc[own], train.iloc[others]) for own, others in zip(folds, rest, strict=True)])
    model = HistGradientBoostingClassifier(learning_rate=0.05, l2_regularization=1, random_state=0)
    yield model.fit(X, train["link"].iloc[np.concatenate(folds)]).decision_function(table(test, train))


def regressed(kernel, links, hidden, ridge):
    """Kernel ridge regression of the rows. If none is new, their own links give half of the kernel."""
    known = ~hidden.all(axis=1)
    kernel = (kernel + kernel.T) / 2
    if known.all():
        kernel = (kernel + rbf_kernel(links, gamma=len(links) / links.sum())) / 2
    return (
        KernelRidge(ridge, kernel="precomputed")
        .fit(kernel[np.ix_(known, known)], links[known])
        .predict(kernel[:, known])
    )


def on_similarities(drugs, targets, links, hidden):
    has_new_drugs, has_new_targets = hidden.all(axis=1).any(), hidden.all(axis=0).any()
    for ridge in RIDGES:
        by_drug, by_target = regressed(drugs, links, hidden, ridge), regressed(targets, links.T, hidden.T, ridge).T
        yield (by_drug * (not has_new_targets) + by_target * (not has_new_drugs))[hidden]


def on_descriptors(descriptors, links, hidden):
    known = ~hidden.all(axis=1)
    trees = ExtraTreesRegressor(100, min_samples_leaf=2, max_features="sqrt", random_state=0)
    yield trees.fit(descriptors[known], links[known]).predict(descriptors)[hidden]
    for ridge in RIDGES:
        yield regressed(rbf_kernel(scale(descriptors)), links, hidden, ridge)[hidden]


def smoothed_words(edges, words, cells):
    """The cosine of TF-IDF vectors that are averaged over neighbours twice."""
    n = words["paper"].max() + 1
    near = scipy.sparse.coo_array((np.ones(len(edges)), (edges["a"], edges["b"])), (n, n))
    near = normalize(near + near.T + scipy.sparse.eye_array(n), "l1")
    counts = scipy.sparse.coo_array((np.ones(len(words)), (words["paper"], words["word"])))
    vectors = normalize((near @ near @ TfidfTransformer().fit_transform(counts)).toarray())
    yield np.einsum("ij,ij->i", vectors[cells["a"]], vectors[cells["b"]])


def factorisation_machine(data, train, test):
    """myFM's Gibbs sampler, with the genres and who rated what."""
    from myfm import MyFMRegressor, RelationBlock

    rated = data.matrix(train)
    sides = [scipy.sparse.eye(rated.shape[0]), rated], [scipy.sparse.eye(rated.shape[1]), rated.T, *data.tags]
    tables = [scipy.sparse.hstack(list(map(normalize, side)), "csr") for side in sides]
    on_train, on_test = (list(map(RelationBlock, data.at(rows), tables)) for rows in (train, test))
    groups = [block.shape[1] for side in sides for block in side]
    model = MyFMRegressor(rank=12)
    model.fit(None, train["rating"].to_numpy(), X_rel=on_train, group_shapes=groups, n_iter=200, n_kept_samples=180)
    yield model.predict(None, on_test)


def recommenders(seen):
    """EASE, through the Gram matrix of the users, who are fewer than the items; and implicit's ALS."""
    from implicit.cpu.als import AlternatingLeastSquares

    X = seen.toarray()
    for ridge in (100, 300):
        dual = np.linalg.inv(X @ X.T + ridge * np.eye(len(X))) @ X
        yield X - ridge * dual / (1 - np.einsum("ij,ij->j", X, dual))
    for ridge in (30, 70):
        model = AlternatingLeastSquares(factors=256, regularization=ridge, alpha=10, random_state=0)
        model.fit(seen, show_progress=False)
        yield model.user_factors @ model.item_factors.T


def ridge_on_tags(links, tags, is_new):
    genres, actors = tags
    X = scipy.sparse.hstack([genres, 0.3 * actors, np.ones((len(is_new), 1))], "csr")
    yield KernelRidge(30).fit(X[~is_new], links[:, ~is_new].T.toarray()).predict(X[is_new]).T
