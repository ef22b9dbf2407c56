"""`LinkPredictor(effort="quick")` on a power-law graph with communities, whose hub touches a tenth of the nodes."""

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from tests.benchmarks.harness import forget_peak, isolated, peak_megabytes, print_table, timed, verdict

N_JUDGED, COMMUNITY = 10_000, 200


def planted(n_edges):
    """Return the edges in a random order. Half of them stay within a community."""
    random, n_nodes = np.random.default_rng(0), n_edges // 10
    sizes = random.pareto(1.5, n_nodes).clip(max=n_nodes**0.5) + 1  # degrees with a tail of exponent 2.5
    ends = np.append(0, sizes.cumsum())

    def draw(low, high):
        return np.searchsorted(ends, random.uniform(ends[low], ends[high]), "right") - 1

    n_drawn = int(1.15 * n_edges)
    first = draw(np.zeros(n_drawn, int), n_nodes)
    is_local, start = random.random(n_drawn) < 0.5, first // COMMUNITY * COMMUNITY
    second = draw(np.where(is_local, start, 0), np.where(is_local, start + COMMUNITY, n_nodes))
    keys = np.unique(
        (np.minimum(first, second) * n_nodes + np.maximum(first, second))[(first != second) & (first * second > 0)]
    )
    of_hub = 1 + random.choice(n_nodes - 1, n_nodes // 10, replace=False)
    keys = random.permutation(np.append(random.permutation(keys)[: n_edges - len(of_hub)], of_hub))
    return pd.DataFrame(dict(zip("ab", np.divmod(keys, n_nodes), strict=True)), dtype=np.int32)


def measure(n_edges):
    from sklearn_gctf import LinkPredictor, Table

    edges = planted(n_edges)
    test, train = edges[:N_JUDGED], edges[N_JUDGED:]
    forget_peak()
    table = Table(train, {"a": "node", "b": "node"}, symmetric=True)
    seconds, model = timed(LinkPredictor(effort="quick", random_state=0).fit, table)
    others = pd.DataFrame(np.random.default_rng(1).choice(model.labels_["node"], (N_JUDGED, 2)), columns=["a", "b"])
    cells, truth = pd.concat([test, others]), np.repeat([1, 0], N_JUDGED)
    scoring, scores = timed(model.predict_links, cells=cells, unknown="average")
    listing, _ = timed(model.top_links, 10, per="a", where={"a": [0, *model.labels_["node"][1000:1099]]})
    degrees = np.bincount(train.to_numpy().ravel(), minlength=n_edges // 10).astype(float)
    return {
        "edges": len(edges),
        "seconds": seconds,
        "peak": peak_megabytes(),
        "scoring": scoring,
        "listing": listing,
        "ours": roc_auc_score(truth, scores),
        "degrees": roc_auc_score(truth, degrees[cells["a"]] * degrees[cells["b"]]),
        "signals": model.signals_["signal"].tolist(),
    }


def main():
    # The cap counts memory that is only reserved, and the libraries reserve 1.3 GB.
    small, large = runs = [isolated(measure, n, BENCHMARK_MEMORY_CAP=str(53 * 10**8)) for n in (10**6, 10**7)]
    formats = {
        "edges": ",",
        "seconds": ".0f",
        "peak": ",.0f",
        "scoring": ".1f",
        "listing": ".1f",
        "ours": ".3f",
        "degrees": ".3f",
    }
    header = ["edges", "s", "peak MB", "s for 20,000 cells", "s for 100 lists", "AUC", "of degrees alone"]
    print_table(__doc__, header, [[format(run[key], spec) for key, spec in formats.items()] for run in runs])
    growth = [large[key] / small[key] for key in ("seconds", "peak")]
    is_met = max(growth) <= 13 and large["seconds"] < 600 and large["peak"] < 4000
    print(f"\nTime grows {growth[0]:.1f} times, and memory {growth[1]:.1f} (13, 600 s and 4 GB: {verdict(is_met)}).")
    for run in runs:
        print(f"\nThe signals at {run['edges']:,} edges: {'; '.join(run['signals'])}.")
