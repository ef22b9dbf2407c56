"""`read_table` beside `pandas.read_csv`, each in a fresh process; and how soon a file past a limit is refused."""

import gzip
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from sklearn_gctf import limits, read_table
from tests.benchmarks.harness import (
    DATA,
    alternating,
    forget_peak,
    isolated,
    peak_megabytes,
    print_table,
    timed,
    verdict,
)

READERS = {"ours": read_table, "pandas": pd.read_csv}


def read(reader, path):
    forget_peak()
    before = peak_megabytes()
    seconds, frame = timed(READERS[reader], path)
    return {"seconds": seconds, "megabytes": peak_megabytes() - before, "cells": frame.size}


def refuse(path):
    def attempt():
        try:
            read_table(path)
        except ValueError as error:
            return "limit" in str(error)
        return False

    seconds, is_refused = timed(attempt)
    assert is_refused
    return seconds


def write_samples(folder):
    """Yield the name and the path of each sample in turn."""
    packed, path = DATA / "online_retail.csv.gz", folder / "sample.csv"
    yield "the retail export, gzipped", packed
    header, rows = gzip.decompress(packed.read_bytes()).split(b"\n", 1)
    for name, times in ("unpacked", 1), ("ten times that", 10):
        with open(path, "wb") as stream:
            stream.writelines([header + b"\n", *[rows] * times])
        yield name, path
    random = np.random.default_rng(0)
    for name, values in [
        ("5,000 columns of decimals, 200 rows", random.normal(size=(200, 5000)).round(4)),
        ("2,000 rows", random.normal(size=(2000, 5000)).round(4)),
        ("2,000 rows of zeros and ones", random.integers(0, 2, (2000, 5000))),
    ]:
        pd.DataFrame(values).add_prefix("gene").add_prefix("cell", axis=0).to_csv(path)
        yield name, path


def main():
    with tempfile.TemporaryDirectory() as folder:
        rows = []
        for name, path in write_samples(Path(folder)):
            ours, theirs = alternating((read, "ours", str(path)), (read, "pandas", str(path)))
            assert ours["cells"] == theirs["cells"]
            row = [name]
            for field, target, form in ("seconds", 3, ".2f"), ("megabytes", 2, ".0f"):
                ratio = ours[field] / theirs[field]
                row += [f"{ours[field]:{form}} / {theirs[field]:{form}}", f"{ratio:.1f} ({verdict(ratio <= target)})"]
            rows.append(row)
        print_table("Ours / pandas", ["file", "seconds", "ratio (target 3)", "MB", "ratio (target 2)"], rows)

        rows, path = [], Path(folder, "large.csv")
        for line in "1,2\n", "1;2\r", "1\t2\r\n", "1|2\n", "1::2\n", "1 2\n", "1\n", "1,", '"1","2"\n':
            path.write_bytes(line.encode() * (limits.MAX_FILE_CELLS + 9))
            rows.append([repr(line), f"{path.stat().st_size / 1e6:.0f}", f"{isolated(refuse, str(path)):.1f}"])
        print_table("Refusals", ["repeated", "MB", "seconds"], rows)
