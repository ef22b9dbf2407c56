"""Print the benchmarks' tables. They need the `bench` extra and the real data."""

import argparse
import importlib

SPEED = [
    "answers",
    "serving",
    "large",
    "large_graph",
    "gradients",
    "sweeps",
    "models",
    "limit",
    "threads",
    "growth",
    "waiting",
    "convergence",
]
OTHERS = [
    "files",
    "fit_time",
    "side_tables",
    "races",
    "top_links",
    "updates",
    "similar",
    "cluster",
    "cluster_predictor",
    "recommend",
    "paper",
    "accuracy",
    "link_predictor",
    "trust",
    "verdicts",
    "intervals",
    "defaults",
]

parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SPEED + OTHERS)} (default: {', '.join(SPEED)})")
sections = parser.parse_args().sections or SPEED
if unknown := set(sections) - {*SPEED, *OTHERS}:
    parser.error(f"there is no section {sorted(unknown)}")
for section in sections:
    importlib.import_module(f"tests.benchmarks.{section}").main()
