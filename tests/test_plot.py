import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.model_selection import train_test_split

from sklearn_gctf import CoupledTensorFactorizer, TensorFactorizer, plot


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def held_out(data):
    train, test = train_test_split(data.cells, random_state=0)
    return CoupledTensorFactorizer(3, modes=data.modes, random_state=0).fit(train), test


def test_the_graph_has_an_edge_for_each_use_of_a_factor(held_out, ax):
    model = held_out[0].model_
    assert plot.coupling_graph(held_out[0], ax=ax) is ax
    assert len(ax.lines) == model.coupling_matrix.to_numpy().sum()
    assert {text.get_text().split("\n")[0] for text in ax.texts} == {*model.datasets, *model.factors}


def test_the_loss_curve(held_out, ax):
    assert list(plot.loss_curve(held_out[0], ax=ax).lines[0].get_ydata()) == held_out[0].loss_curve_


def test_the_curves_are_those_of_the_scores(held_out, ax):
    x, y = plot.roc(*held_out, ax=ax).lines[0].get_data()
    assert np.sum(np.diff(x) * (y[1:] + y[:-1]) / 2) == pytest.approx(held_out[0].score(held_out[1]))
    precision = plot.precision_recall(*held_out, ax=Figure().subplots()).lines[0].get_ydata()
    assert precision[0] == pytest.approx(held_out[1].y.mean())
    predicted, observed = plot.reliability(*held_out, n_bins=1, ax=Figure().subplots()).lines[-1].get_data()
    np.testing.assert_allclose(
        [*predicted, *observed], [held_out[0].predict(held_out[1]).clip(0, 1).mean(), held_out[1].y.mean()]
    )


def test_labels_are_drawn_as_text():
    names = [r"$\notacommand$", "a $5 and $10 bill", "_hidden", "<b>x_1^2</b>", r"\$x^$"]
    frame = pd.DataFrame(np.eye(5), pd.Index(names, name="$a^$"), pd.Index(range(5), name="_$b_$"))
    fitted, axes = CoupledTensorFactorizer(5, random_state=0).fit({"$x^$": frame}), Figure().subplots(4)
    plot.loadings(fitted, ax=axes[0])
    plot.coupling_graph(fitted, ax=axes[1])
    plot.loss_curve(fitted, name="_$x^$", ax=axes[2])
    plot.roc(fitted, pd.concat([frame] * 9, ignore_index=True), name="_$x^$", ax=axes[3])
    axes[0].figure.draw_without_rendering()
    shown = {label.get_text().replace(r"\$", "$").lstrip("\u200b") for label in axes[0].get_yticklabels()}
    assert shown == set(names) and all(len(ax.get_legend().texts) == 1 for ax in axes[2:])


def test_a_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match='"plot" extra'):
        plot.loss_curve(TensorFactorizer(1).fit(np.eye(2)))
