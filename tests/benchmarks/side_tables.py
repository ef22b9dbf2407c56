"""`LinkPredictor` with 3 and with 12 side tables, verdicts included. Each table tells of a taste of its own."""

import numpy as np
import pandas as pd

from tests.benchmarks.harness import isolated, print_table, timed, verdict

N_TASTES = 6
SIZES = {"small": (300, 200, 0.05), "large": (3000, 1500, 0.015)}


def planted(size, n_tables):
    """Return links, and tables of numbers and of tags, on the users and on the items in turn."""
    from sklearn_gctf import Attributes, Table

    random, (n_users, n_items, density) = np.random.default_rng(0), SIZES[size]
    rows = {"user": random.normal(size=(n_users, N_TASTES)), "item": random.normal(size=(n_items, N_TASTES))}
    odds = rows["user"] @ rows["item"].T + 1.5 * random.logistic(size=(n_users, n_items))
    links = pd.DataFrame(np.argwhere(odds > np.quantile(odds, 1 - density)), columns=list(rows))
    datasets = {"links": Table(links, list(rows))}
    for number in range(n_tables):
        mode = list(rows)[number % 2]
        hints = rows[mode][:, [number // 2]] + random.normal(size=(len(rows[mode]), 8))
        if number % 4 < 2:
            datasets[f"numbers {number}"] = Attributes(pd.DataFrame(hints), mode)
        else:
            tags = pd.DataFrame(np.argwhere(np.hstack([hints > 1, hints < -1])), columns=[mode, f"tag {number}"])
            datasets[f"tags {number}"] = Table(tags, list(tags))
    return datasets


def measure(size, effort, n_tables):
    from sklearn_gctf import LinkPredictor

    LinkPredictor(effort=effort, random_state=0).fit(planted("small", 3))  # which loads the kernels
    seconds, model = timed(LinkPredictor(effort=effort, random_state=0).fit, planted(size, n_tables))
    return seconds, model.gains_.query("verdict == 'helps'")["dataset"].nunique()


def rows():
    for size in SIZES:
        for effort in ("quick", "normal"):
            (few, n_few), (many, n_many) = (isolated(measure, size, effort, n) for n in (3, 12))
            ratio = f"{many / few:.1f} (4: {verdict(many / few <= 4)})"
            yield size, effort, f"{few:.1f}", f"{many:.1f}", ratio, f"{n_few}, {n_many}"


def main():
    print_table(__doc__, ["links", "effort", "s with 3", "s with 12", "times", "said to help"], rows())
