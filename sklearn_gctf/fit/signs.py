"""Decide which factors may be negative, and so which loss each dataset has."""

from collections.abc import Collection, Mapping

from sklearn_gctf._text import choices, quoted
from sklearn_gctf.data.checks import check_non_negative
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.errors import InputError
from sklearn_gctf.fit import softmax
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.losses import Beta, Loss, Squared, named_losses
from sklearn_gctf.model import PRESETS, Model


def signed_factors(model: Model, settings: Settings, target: str, weighted: Collection[str]) -> frozenset[str]:
    """Return the signed factors. By default they are those of a named loss, and of the datasets coupled to them."""
    uses = {name: set(model.equation(name).factors) & set(model.factors) for name in model.datasets}
    if (names := settings.signed_names) is not None:
        for name in names:
            if name not in model.factors:
                raise InputError(
                    f"`signed` names {quoted([name])}, which is no fitted factor.",
                    choices(name, model.factors),
                    option="signed",
                )
        # The user did not write a preset's biases, and they are of little use unless they are signed.
        has_biases = settings.model in PRESETS and names
        return frozenset([*names, *(name for name in model.factors if has_biases and model.is_linear_in(name))])
    if (
        settings.is_all_signed
        or settings.model == "complex"
        or any(settings.loss_of(name, target) for name in weighted)
    ):
        return frozenset(model.factors)  # every weighted dataset is coupled to every other
    # Only datasets without weight have a named loss, so only what they alone use is signed.
    of_weighted = {factor for name in weighted for factor in uses[name]}
    of_named = {factor for name in model.datasets if settings.loss_of(name, target) for factor in uses[name]}
    return frozenset(of_named - of_weighted)


def dataset_losses(model: Model, settings: Settings, target: str, signed: frozenset[str]) -> dict[str, Loss]:
    """Return the loss of each dataset."""
    losses: dict[str, Loss] = {}
    for equation in model.equations:
        name, p = equation.dataset, settings.p_of(equation.dataset)
        named, its_signed = settings.loss_of(name, target), sorted(signed.intersection(equation.factors))
        if not its_signed and (named or any(sign < 0 for sign, _ in equation.right.expanded)):
            cause = f'has loss="{named}"' if named else "subtracts a term"
            raise InputError(
                f'"{name}" {cause}, which needs a signed factor, but has none.',
                in_python="Pass signed=True, or name some.",
                dataset=name,
                option="signed",
            )
        is_p_meant = name == target or (isinstance(settings.p, Mapping) and name in settings.p)
        if its_signed and not named and p != 0 and is_p_meant:
            raise InputError(
                f'"{name}" uses the signed factor {quoted(its_signed, 3)}, so its scores may be negative, where the '
                f"loss of p={p:g} is not defined.",
                in_python='Pass loss="logistic" for links, or p=0 for ratings and measurements; or name the factors '
                "that may be negative with `signed`.",
                dataset=name,
                option="loss",
            )
        if named:
            losses[name] = named_losses()[named]
        else:
            losses[name] = Squared() if its_signed else Beta(p)
    if signed and settings.solver != "auto":
        raise InputError(
            f'solver="{settings.solver}" keeps factors non-negative.',
            in_python='For signed ones, use solver="auto".',
            option="solver",
            value="auto",
        )
    softmax.check_model(model, settings, target, signed, losses)
    return losses


def check_known_signs(model: Model, losses: Mapping[str, Loss], known: Mapping[str, Dataset]) -> None:
    """Refuse a known factor with negative values in the equation of a non-negative dataset."""
    for equation in (equation for equation in model.equations if isinstance(losses[equation.dataset], Beta)):
        for dataset in (known[name] for name in equation.factors if name in known and name in model.known):
            if dataset.description is not None and dataset.box.summary.negative_total:
                raise needs_signs(dataset.name)
            check_non_negative(dataset)


def needs_signs(description: str) -> ValueError:
    """Return the error for a description that a non-negative model cannot use."""
    return InputError(
        f'"{description}" describes entities by numbers of either sign, which a non-negative model cannot use.',
        in_python='Pass loss="logistic" for links, or p=0 and signed=True for ratings; or let LinkPredictor choose.',
        dataset=description,
        option="loss",
    )
