"""Train on the past with time as a mode, recommend for the present, and score on what came later.

Usage: python over_time.py DATA_FOLDER
The data is MovieLens, by GroupLens Research (Harper and Konstan, 2015).
"""

import sys
from pathlib import Path

import pandas as pd

from sklearn_gctf import CoupledTensorFactorizer, Table

ratings = pd.read_csv(Path(sys.argv[1]) / "ratings.csv.gz")
ratings["year"] = pd.to_datetime(ratings["timestamp"], unit="s").dt.year


def precision(lists, later):
    """The share of each user's ten movies that they went on to rate."""
    return len(lists.merge(later, on=["userId", "movieId"])) / len(lists)


results = []
for last in range(2008, 2014):
    past = ratings[ratings["year"] <= last]
    later = ratings[(ratings["year"] > last) & ratings["userId"].isin(past["userId"])]
    users = later["userId"].unique()

    model = CoupledTensorFactorizer(random_state=0).fit(Table(past, ["userId", "movieId", "year"]))
    ours = model.top_links(10, per="userId", where={"userId": users}, over={"year": [last]})

    recent = past.loc[past["year"] == last, "movieId"].value_counts().reset_index()
    pairs = pd.DataFrame({"userId": users}).merge(recent, how="cross").merge(past, how="left", on=["userId", "movieId"])
    popular = pairs[pairs["rating"].isna()].groupby("userId").head(10)
    results.append((last, len(users), precision(ours, later), precision(popular, later)))

table = pd.DataFrame(results, columns=["trained to", "users", "model", "recent popularity"])
print(table.round(3).to_string(index=False))
print("Mean precision@10: model {:.3f}, recent popularity {:.3f}".format(*table.iloc[:, 2:].mean()))
