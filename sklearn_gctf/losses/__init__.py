"""One file a loss, and the penalties."""

import importlib
import pkgutil

from sklearn_gctf.losses.base import Loss, SignedLoss
from sklearn_gctf.losses.beta import Beta
from sklearn_gctf.losses.squared import Squared

__all__ = ["Beta", "Loss", "SignedLoss", "Squared", "named_losses"]

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


def named_losses() -> dict[str, SignedLoss]:
    """Return the losses that `loss=` can name."""
    return {kind.name: kind() for kind in sorted(SignedLoss.__subclasses__(), key=lambda kind: kind.name)}
