"""Optional dependencies."""

import importlib
from typing import Any

from sklearn_gctf._forks import delaying_forks


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional module, or name the extra that installs it."""
    try:
        with delaying_forks():
            return importlib.import_module(module)
    except ImportError as error:
        remedy = f'Install the "{extra}" extra: in a clone of sklearn-gctf, pip install ".[{extra}]".'
        raise ImportError(f"{purpose} needs {module}. {remedy}") from error
