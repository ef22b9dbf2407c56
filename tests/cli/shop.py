"""Small files with a plain pattern, and a way to run the command line on them."""

import contextlib
import io
import shlex
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf.cli.main import main

USERS = ["NA", "=1+1", *(f"{n:03}" for n in range(2, 40))]
GENRES = "Comedy|Romance", "Action|Crime"
QUICKLY = "--effort quick --threads 1"


def tables():
    """Users like the films of their own parity, whose genres show it. Films 31 and 32 have no rating."""
    random = np.random.default_rng(0)
    users, films = np.nonzero(random.random((40, 30)) < 0.5)
    stars = np.where(users % 2 != films % 2, 4.5, 1.5) + random.choice([-0.5, 0, 0.5], len(users))
    ratings = pd.DataFrame({"userId": np.array(USERS)[users], "filmId": films + 1, "rating": stars})
    ids = np.arange(1, 33)
    titles = [f"<b>Film {n}</b>" if n % 2 else f"=Film, {n}" for n in ids]
    return ratings, pd.DataFrame({"filmId": ids, "title": titles, "genres": [GENRES[n % 2] for n in ids]})


def write_shop(folder):
    for name, table in zip(("ratings", "films"), tables(), strict=True):
        table.to_csv(folder / f"{name}.csv", index=False)


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out), dtype=str, keep_default_na=False).astype({"score": float})


def run(line):
    out, err, status = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
    return Result(status, out.buffer.getvalue().decode(), err.getvalue())


def refusal(line):
    """Return the one line that a failing command prints."""
    result = run(line)
    assert result.status and result.err.count("sklearn-gctf: error: ") == 1
    assert result.err.splitlines()[-1].startswith("sklearn-gctf: error: ") and "`" not in result.err
    return result.err.splitlines()[-1]
