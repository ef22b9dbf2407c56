"""Planted logs of events, and readings of sensors."""

import numpy as np
import pandas as pd

from sklearn_gctf import Table

START, DAY = pd.Timestamp("2024-01-01"), pd.Timedelta(days=1)


def purchases(n_users=150, n_items=60, n_each=10, follows=0.6, seed=0):
    """Users with one of three tastes buy over 100 days. With the chance `follows`, it is the item after their last."""
    random, rows = np.random.default_rng(seed), []
    for user in range(n_users):
        item = random.integers(n_items)
        for minute in np.sort(random.integers(100 * 1440, size=n_each)):
            of_taste = 3 * random.integers(n_items // 3) + user % 3
            item = (item + 7) % n_items if random.random() < follows else of_taste
            rows.append((user, item, START + pd.Timedelta(minutes=minute)))
    return pd.DataFrame(rows, columns=["user", "item", "time"])


def clicks_before(bought, lead, seed=1):
    """Every purchase has a click some time before it, and there are as many clicks at random."""
    random = np.random.default_rng(seed)
    noise = bought.assign(**{name: random.permutation(bought[name]) for name in bought})
    clicks = pd.concat([bought.assign(time=bought["time"] - lead), noise], ignore_index=True)
    return clicks[clicks["time"] >= START]


def timed(frame, **options):
    return Table(frame, ["user", "item"], **{"time": "time"} | options)


def figure(model, name="LinkPredictor", entities="known"):
    """Return the value and the standard error of a model's first metric."""
    rows = model.summary_[(model.summary_["model"] == name) & (model.summary_["entities"] == entities)]
    return rows["value"].iloc[0], rows["std_error"].iloc[0]


def readings(n_places=6, n_days=21, n_slots=16, noise=0.05, seed=0):
    """A smooth curve for each place and day, whose height has a cycle of seven days."""
    random = np.random.default_rng(seed)
    place, day, slot = np.indices((n_places, n_days, n_slots))
    heights, shifts = random.uniform(1, 3, (n_places, 7)), random.normal(0, 0.5, (n_places, n_days))
    values = 5 + heights[place, day % 7] * (1 + np.sin(slot / 3 + place + shifts[place, day]))
    values += random.normal(0, noise, values.shape)
    return pd.DataFrame({"place": place.ravel(), "day": day.ravel(), "slot": slot.ravel(), "value": values.ravel()})


def with_hidden(frame, is_hidden, axes=("place", "day", "slot")):
    return Table(frame.assign(value=frame["value"].mask(is_hidden)), list(axes), "value", "missing")
