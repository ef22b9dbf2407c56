"""The peers' solvers. Each takes a `Work` and a number of sweeps, and returns factors in the work's order."""

import numpy as np

from tests import reference


def nmf(work, n_sweeps, solver="mu"):
    from sklearn.decomposition import NMF

    model = NMF(work.rank, solver=solver, beta_loss=2 - work.p, init="custom", max_iter=n_sweeps, tol=0)
    rows = model.fit_transform(work.datasets["X"], W=work.start["A"].copy(), H=work.start["B"].T.copy())
    return [rows, model.components_.T]


def nmf_cd(work, n_sweeps):
    return nmf(work, n_sweeps, "cd")


def cp_apr(work, n_sweeps, **options):
    import pyttb

    x = work.datasets["X"]
    tensor = pyttb.sptensor(np.column_stack(x.coords), x.data[:, None], x.shape)
    start = pyttb.ktensor([z.copy(order="F") for z in work.start.values()])
    options = options or {"algorithm": "mu", "maxinneriters": 1, "kappa": 0}
    found = pyttb.cp_apr(tensor, work.rank, init=start, maxiters=n_sweeps, stoptol=0, printitn=0, **options)[0]
    return [found.factor_matrices[0] * found.weights, *found.factor_matrices[1:]]


def cp_apr_pdnr(work, n_sweeps):
    return cp_apr(work, n_sweeps, algorithm="pdnr")


def parafac(work, n_sweeps, name="non_negative_parafac"):
    import tensorly.decomposition

    start = tensorly.cp_tensor.CPTensor((None, [z.copy() for z in work.start.values()]))
    x, options = work.datasets["X"], {"mask": work.masks["X"] * 1.0} if work.masks else {}
    solve = getattr(tensorly.decomposition, name)
    weights, factors = solve(x * options["mask"] if options else x, work.rank, n_sweeps, init=start, tol=0, **options)
    return [factors[0] * weights, *factors[1:]]


def parafac_hals(work, n_sweeps):
    return parafac(work, n_sweeps, "non_negative_parafac_hals")


def tucker(work, n_sweeps):
    from tensorly.decomposition import non_negative_tucker

    *matrices, core = (z.copy() for z in work.start.values())
    core, matrices = non_negative_tucker(work.datasets["X"], [work.rank] * 3, n_sweeps, init=(core, matrices), tol=0)
    return [*matrices, core]


def dense_reference(work, n_sweeps):
    return list(reference.fit(work.model, work.datasets, work.start, n_sweeps, work.p).values())


def loss(work, factors):
    return work.loss(dict(zip(work.start, factors, strict=True)))
