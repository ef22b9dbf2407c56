"""Draw the README's picture from its own example, into the file that is named on the command line."""

import doctest
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

names = {}
readme = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
exec(doctest.script_from_examples(readme.split("```pycon")[1].split("```")[0]), names)
model, bought = names["model"], names["bought"]
items = " ".join(names["aisles"].values()).split()
scores = pd.DataFrame(model.predict_links(), model.labels_["customer"], model.labels_["item"]).loc[list(bought), items]
is_bought = pd.DataFrame([[item in own.split() for item in items] for own in bought.values()], scores.index, items)

figure, panels = plt.subplots(1, 2, figsize=(9, 2.9), layout="constrained", sharey=True)
for axes, shown, title in zip(panels, (0 * scores, scores), ("What was bought", "What the model adds"), strict=True):
    image = axes.imshow(shown.mask(is_bought), cmap="Blues", vmin=0, vmax=1, aspect="auto")
    axes.scatter(*is_bought.to_numpy().nonzero()[::-1], color="#1c2430", s=30)
    axes.set_xticks(range(len(items)), items, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(bought)), list(bought))
    axes.set_title(title)
figure.colorbar(image, label="score")
figure.savefig(sys.argv[1], dpi=100)
