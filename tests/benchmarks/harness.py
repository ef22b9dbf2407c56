"""Run each measurement in a process of its own, under a memory cap."""

import contextlib
import gc
import importlib
import json
import os
import resource
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data"
MEMORY_CAP = int(os.environ.get("BENCHMARK_MEMORY_CAP", 4 * 10**9))
MORE_RESERVED = str(53 * 10**8)  # the cap counts memory that is only reserved, and the libraries reserve 1.3 GB
ROUNDS = int(os.environ.get("BENCHMARK_ROUNDS", 3))


def isolated(function, *arguments, **environment):
    """Call a module-level function in a fresh process, and return its result, which is JSON."""
    command = [sys.executable, "-m", __name__, function.__module__, function.__name__, json.dumps(arguments)]
    output = subprocess.run(
        command, cwd=ROOT, env=os.environ | environment, stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(output.stdout.splitlines()[-1])


def alternating(*calls, rounds=ROUNDS, **environment):
    """Run some (function, *arguments) in turn, several times; return the median of each field for each."""
    results = [[isolated(*call, **environment) for call in calls] for _ in range(rounds)]
    return [
        {key: statistics.median(run[key] for run in runs) for key in runs[0]} for runs in zip(*results, strict=True)
    ]


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def median_time(function, repeats):
    return statistics.median(timed(function)[0] for _ in range(repeats))


def sweep_time(fit, few, many):
    """Time a sweep from the difference between two sweep counts, after a warm-up; also return the longer fit."""
    fit(1)
    forget_peak()
    short, (long, result) = timed(fit, few)[0], timed(fit, many)
    return {"sweep": (long - short) / (many - few), "fit": long, "peak": peak_megabytes()}, result


def forget_peak():
    """Start the peak afresh from the memory in use, so that loading the data does not count. Linux only."""
    gc.collect()
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def verdict(is_met):
    return "met" if is_met else "MISSED"


def race_row(ours, theirs, target):
    return f"{ours:.3g} / {theirs:.3g}", f"**{theirs / ours:.1f}** ({target}: {verdict(theirs / ours >= target)})"


def print_table(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    warnings.simplefilter("ignore")
    module, name, arguments = sys.argv[1:]
    print(json.dumps(getattr(importlib.import_module(module), name)(*json.loads(arguments))))
