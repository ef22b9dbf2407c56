"""Train RecTools' SASRec, with its default settings, on the sequences in a file for some seconds.

It learns from the same rows as we do, and prints its epochs and its NDCG@10 on each user's last item.
"""

import json
import sys
import time
from datetime import timedelta

import numpy as np
import pandas as pd
from pytorch_lightning import Trainer, seed_everything
from rectools.dataset import Dataset
from rectools.models import SASRecModel

path, seconds = sys.argv[1], float(sys.argv[2])
rows = pd.read_csv(path).rename(columns={"user": "user_id", "item": "item_id"})
rows = rows.assign(weight=1, datetime=pd.to_datetime(rows["position"], unit="s"))
train, test = rows[rows["part"] != "test"], rows[rows["part"] == "test"]
dataset = Dataset.construct(train[["user_id", "item_id", "weight", "datetime"]])


def timed_trainer(**_):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    return Trainer(max_time=timedelta(seconds=seconds), max_epochs=-1, accelerator="cpu", **quiet)


seed_everything(0)
model, start = SASRecModel(get_trainer_func=timed_trainer), time.perf_counter()
model.fit(dataset)
spent = time.perf_counter() - start
# Asked for all the users at once, it needs over 4 GB.
batches = np.array_split(test["user_id"].to_numpy(), 20)
lists = pd.concat(model.recommend(users, dataset, k=10, filter_viewed=True) for users in batches)
hits = lists.merge(test, on=["user_id", "item_id"])
epochs = model.fit_trainer.global_step / model.fit_trainer.num_training_batches
print(json.dumps({"seconds": spent, "epochs": epochs, "figure": (1 / np.log2(1 + hits["rank"])).sum() / len(test)}))
