"""`LinkPredictor(effort="quick")` on power-law links, with sparse tags and a 64-column embedding on the items."""

import numpy as np
import pandas as pd
import scipy.sparse

from tests.benchmarks.harness import MORE_RESERVED, forget_peak, isolated, peak_megabytes, print_table, timed, verdict
from tests.benchmarks.workloads import TASTES, power_law_links

N_JUDGED = 2000


def planted(n_links):
    """Return the datasets, a held-out link for each of some users, and what drew the links."""
    from sklearn_gctf import Attributes, Table

    random, n_items = np.random.default_rng(1), n_links // 100
    links, chances = power_law_links(n_links, n_links // 10, n_items)
    kinds = np.arange(n_items) % TASTES
    embedding = random.standard_normal((TASTES, 64))[kinds] + 3 * random.standard_normal((n_items, 64))
    tags = np.where(random.random((5, n_items)) < 0.3, kinds + TASTES * np.arange(5)[:, None], -1)
    tags = np.where(tags < 0, random.integers(2000, size=tags.shape), tags)
    tags = scipy.sparse.csr_array((np.ones(tags.size), (np.tile(np.arange(n_items), 5), tags.ravel())))
    test = links[links.duplicated("user")].sample(2 * N_JUDGED, random_state=0).drop_duplicates("user")[:N_JUDGED]
    datasets = {
        "seen": Table(links.drop(test.index), ["user", "item"]),
        "tags": Attributes(pd.DataFrame.sparse.from_spmatrix(tags).fillna(0), "item"),
        "embedding": Attributes(pd.DataFrame(embedding), "item"),
    }
    return datasets, test, chances


def measure(n_links):
    from sklearn_gctf import LinkPredictor, rank_links

    datasets, test, chances = planted(n_links)
    forget_peak()
    seconds, model = timed(LinkPredictor(effort="quick", random_state=0).fit, datasets)
    found = {"seconds": seconds, "peak": peak_megabytes(), "ours": rank_links(model, test, along="item")}
    train = datasets["seen"].frame
    counts, seen = np.bincount(train["item"], minlength=n_links // 100), train[train["user"].isin(test["user"])]
    seen = seen.groupby("user")["item"].agg(list)
    for name, scores in ("popularity", lambda _: counts), ("truth", chances):
        pairs = ((scores(user), item, seen[user]) for user, item in test.to_numpy())
        found[name] = np.array([1 + np.sum(np.delete(own, known) > own[item]) for own, item, known in pairs])
    return {key: float(np.mean(own <= 10) if np.ndim(own) else own) for key, own in found.items()}


def main():
    small, large = found = [isolated(measure, n, BENCHMARK_MEMORY_CAP=MORE_RESERVED) for n in (10**6, 10**7)]
    rows = [
        (
            f"10^{n}",
            f"{r['seconds']:.0f}",
            f"{r['peak']:.0f}",
            *(f"{r[k]:.3f}" for k in ("ours", "popularity", "truth")),
        )
        for n, r in enumerate(found, 6)
    ]
    header = ["links", "s", "peak MB", "recall@10", "of popularity", "of the chances that drew the links"]
    print_table(__doc__, header, rows)
    growth = [large[key] / small[key] for key in ("seconds", "peak")]
    is_met = max(growth) <= 13 and large["seconds"] < 300 and large["peak"] < 4000
    print(f"\nTime grows {growth[0]:.1f} times, and memory {growth[1]:.1f} (13, 300 s and 4 GB: {verdict(is_met)}).")
