"""Pictures of a fitted model. They need the `plot` extra. Each takes `ax`, and returns what it drew on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn import metrics

from sklearn_gctf._extras import require
from sklearn_gctf.errors import InputError
from sklearn_gctf.evaluation.scorers import final_factorizer, scored_cells
from sklearn_gctf.results.rows import ModeRows

__all__ = ["coupling_graph", "loadings", "loss_curve", "precision_recall", "reliability", "roc"]


def _axes(ax: Any, size: tuple[float, float] = (5.5, 4)) -> Any:
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot", "Plotting").subplots(figsize=size, layout="constrained")[1]


def _literal(label: Any) -> str:
    """Keep matplotlib from reading a label as mathematics, or hiding it from a legend."""
    text = str(label).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def _name(estimator: Any, name: Any) -> str:
    return _literal(type(estimator).__name__ if name is None else name)


def _one_model(estimator: Any) -> Any:
    """Return the factorizer to draw: of a `LinkPredictor`, its leading member."""
    final = final_factorizer(estimator)[0]
    return final.members_[0].estimator if hasattr(final, "members_") else final


def coupling_graph(estimator: Any, *, ax: Any = None) -> Any:
    """Draw which dataset uses which factor. Shared factors are orange, and known ones grey.

    Parameters
    ----------
    estimator : fitted estimator
        One of this package, or a search or pipeline that ends in one.
    ax : matplotlib Axes, optional
        By default, a new figure's.

    Returns
    -------
    Axes
        What was drawn on.
    """
    fitted = _one_model(estimator).state_
    model = fitted.model
    users = {
        factor: [n for n, equation in enumerate(model.equations) if factor in equation.factors]
        for factor in (*model.factors, *model.known)
    }
    ax = _axes(ax, (6, 1 + 0.6 * len(users)))

    def node(x: float, y: float, name: str, shape: Sequence[int], colour: str, style: str) -> None:
        box = {"boxstyle": f"{style},pad=0.35", "facecolor": colour, "edgecolor": "0.3"}
        text = _literal(name) + "\n" + " \N{MULTIPLICATION SIGN} ".join(map(str, shape or [1]))
        ax.text(x, y, text, ha="center", va="center", bbox=box, fontsize="small")

    heights = (np.arange(len(model.datasets), dtype=np.int64) + 0.5) / len(model.datasets)
    for name, y in zip(model.datasets, heights, strict=True):
        node(
            0,
            y,
            name,
            fitted.view(name).layout.shape,
            "#9ecae1" if name == fitted.schema.target else "#deebf7",
            "square",
        )
    for n, factor in enumerate(sorted(users, key=lambda factor: float(np.mean(users[factor])))):
        y = (n + 0.5) / len(users)
        colour = "#fdd0a2" if len(users[factor]) > 1 else "white"
        if factor in fitted.known:
            colour = "0.85"
        node(1, y, factor, {**fitted.factors, **fitted.known}[factor].shape, colour, "round")
        for user in users[factor]:
            ax.plot([0, 1], [heights[user], y], color="0.5", linewidth=1)
    ax.set(xlim=(-0.3, 1.3), ylim=(1, 0), xticks=[0, 1], xticklabels=["datasets", "factors"], yticks=[], frame_on=False)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    return ax


def loadings(estimator: Any, mode: str | int | None = None, *, n_entities: int = 25, ax: Any = None) -> Any:
    """Draw a mode's factor as a heat map of its leading entities, each component scaled to a peak of 1.

    Parameters
    ----------
    estimator : fitted estimator
        One of this package, or a search or pipeline that ends in one.
    mode : str or int, optional
        A mode, or an axis of the target. By default, its first axis.
    n_entities : int, default=25
        The most entities to show: the first of each component, then the second, and so on.
    ax : matplotlib Axes, optional
        By default, a new figure's.

    Returns
    -------
    Axes
        What was drawn on.
    """
    fitted = _one_model(estimator).state_
    of_mode = ModeRows(fitted, mode).checked()
    name, rows = of_mode.mode, of_mode.matrix()
    rows = rows / np.maximum(np.abs(rows).max(axis=0), np.finfo(rows.dtype).tiny)
    colours, lowest = ("RdBu", -1) if rows.min() < 0 else ("Blues", 0)
    leaders = np.argsort(-rows, axis=0, kind="stable")[:n_entities].ravel().tolist()
    shown = sorted(list(dict.fromkeys(leaders))[:n_entities], key=lambda n: (rows[n].argmax(), -rows[n].max()))
    ax = _axes(ax, (7, 1.2 + 0.2 * len(shown)))
    image = ax.imshow(rows[shown], aspect="auto", cmap=colours, vmin=lowest, vmax=1)
    labels = map(str, fitted.schema.entities[name].labels.take(shown))
    ax.set_yticks(range(len(shown)), [_literal(text if len(text) <= 50 else text[:49] + "…") for text in labels])
    ax.set(xlabel="component", ylabel=_literal(name), xticks=range(0, rows.shape[1], 1 + rows.shape[1] // 20))
    ax.figure.colorbar(image, ax=ax, label="share of the component's peak")
    return ax


def loss_curve(estimator: Any, *, name: str | None = None, ax: Any = None) -> Any:
    """Draw the objective after each sweep.

    Parameters
    ----------
    estimator : fitted estimator
        One of this package, or a search or pipeline that ends in one.
    name : str, optional
        The curve's entry in the legend.
    ax : matplotlib Axes, optional
        By default, a new figure's.

    Returns
    -------
    Axes
        What was drawn on.
    """
    curve, ax = _one_model(estimator).loss_curve_, _axes(ax)
    ax.plot(
        np.arange(1, len(curve) + 1, dtype=np.int64),
        curve,
        marker="." if len(curve) < 30 else "",
        label=name and _literal(name),
    )
    ax.set(xlabel="sweep", ylabel="objective")
    if name:
        ax.legend()
    return ax


def _display(kind: Any, estimator: Any, X: Any, name: str | None, ax: Any) -> Any:
    values, scores, weights = scored_cells(estimator, X)
    if len(np.unique(values > 0)) < 2:
        raise InputError("This curve needs both links and zeros among the cells.", "Pass more of them.")
    return kind.from_predictions(
        values > 0, scores, sample_weight=weights, name=_name(estimator, name), ax=_axes(ax)
    ).ax_


def roc(estimator: Any, X: Any, *, name: str | None = None, ax: Any = None) -> Any:
    """Draw the ROC curve of held-out cells, through scikit-learn's display.

    Parameters
    ----------
    estimator : fitted estimator
        Whatever `link_auc_scorer` takes.
    X : Cells, dict or dataset
        What to score, as for `score`.
    name : str, optional
        The curve's entry in the legend.
    ax : matplotlib Axes, optional
        By default, a new figure's.

    Returns
    -------
    Axes
        What was drawn on.
    """
    return _display(metrics.RocCurveDisplay, estimator, X, name, ax)


def precision_recall(estimator: Any, X: Any, *, name: str | None = None, ax: Any = None) -> Any:
    """Draw the precision-recall curve of held-out cells, through scikit-learn's display.

    Parameters
    ----------
    estimator, X, name, ax
        As for `roc`.

    Returns
    -------
    Axes
        What was drawn on.
    """
    return _display(metrics.PrecisionRecallDisplay, estimator, X, name, ax)


def reliability(estimator: Any, X: Any, *, n_bins: int = 10, name: str | None = None, ax: Any = None) -> Any:
    """Draw the share of links among held-out cells against their predicted probability.

    Parameters
    ----------
    estimator : fitted estimator
        A `LinkCalibrator` or a factorizer. Scores are held between 0 and 1.
    X : Cells
        Held-out cells.
    n_bins : int, default=10
        The most bins. Links are rare, so each bin holds an equal share of the predicted links, not of the cells.
    name, ax
        As for `roc`.

    Returns
    -------
    Axes
        What was drawn on.
    """
    values, scores, weights = scored_cells(estimator, X)
    levels, of_cell = np.unique(np.clip(scores, 0, 1), return_inverse=True)
    expected = np.cumsum(np.bincount(of_cell, weights) * levels)
    bin_of_level = np.ceil(n_bins * expected / (expected[-1] or 1)).clip(1, n_bins)
    bins = np.unique(bin_of_level, return_inverse=True)[1][of_cell]  # numbered without the empty ones
    sizes = np.bincount(bins, weights)
    predicted = np.bincount(bins, weights * levels[of_cell]) / sizes
    observed = np.bincount(bins, weights * (values > 0)) / sizes
    ax = _axes(ax)
    ax.axline((0, 0), slope=1, color="0.6", linestyle=":")
    ax.plot(predicted, observed, marker="o", label=_name(estimator, name))
    ax.set(xlabel="predicted probability", ylabel="share of links")
    ax.legend()
    return ax
