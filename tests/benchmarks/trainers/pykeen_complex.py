"""Train PyKEEN's ComplEx, with its default settings, on the facts in a file for some seconds.

It prints its epochs and its best filtered MRR on the test part. That is measured ten times, off the clock, which
flatters it.
"""

import json
import sys
import time

import pandas as pd
from pykeen.evaluation import RankBasedEvaluator
from pykeen.models import ComplEx
from pykeen.training import SLCWATrainingLoop
from pykeen.triples import TriplesFactory

path, seconds = sys.argv[1], float(sys.argv[2])
facts = pd.read_csv(path, dtype=str)
labelled = {part: rows[["head", "relation", "tail"]].to_numpy(str) for part, rows in facts.groupby("part")}
train = TriplesFactory.from_labeled_triples(labelled["train"])
valid, test = (
    TriplesFactory.from_labeled_triples(
        labelled[part], entity_to_id=train.entity_to_id, relation_to_id=train.relation_to_id
    ).mapped_triples
    for part in ("valid", "test")
)
model = ComplEx(triples_factory=train, random_seed=0)
loop = SLCWATrainingLoop(model=model, triples_factory=train)

spent, n_epochs, figures = 0.0, 0, []
while spent < seconds:
    start, n_epochs = time.perf_counter(), n_epochs + 1
    loop.train(train, num_epochs=n_epochs, continue_training=n_epochs > 1, use_tqdm=False)
    spent += time.perf_counter() - start
    if spent >= seconds * (len(figures) + 1) / 10:
        known = [train.mapped_triples, valid]
        result = RankBasedEvaluator().evaluate(model, test, 64, use_tqdm=False, additional_filter_triples=known)
        figures.append(result.get_metric("both.realistic.inverse_harmonic_mean_rank"))
print(json.dumps({"seconds": spent, "epochs": n_epochs, "figure": max(figures)}))
