"""Compile kernel source once for each machine.

Each kernel's source and machine code are written to the user's cache folder, where the source can be read. Any fault
of that folder costs a compilation, never a result.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import sys
from collections.abc import Callable
from math import exp, log, sqrt
from pathlib import Path

from sklearn_gctf._files import replacing
from sklearn_gctf._forks import ForkSafeLock, delaying_forks
from sklearn_gctf.jit.language import Kernel, define, interpreted

# Hand-written kernels import from here the names that the language gives them.
__all__ = ["Kernel", "cache_folder", "compiled", "exp", "kernel", "log", "sqrt"]

_MODE = os.environ.get("SKLEARN_GCTF_KERNELS")
is_interpreting = _MODE == "interpreted" or os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
_SEAL_BYTES = hashlib.sha256().digest_size
_interpreted = functools.cache(interpreted)
_kernels: dict[str, Kernel] = {}
_compiling = ForkSafeLock()


def cache_folder() -> Path:
    """Return `SKLEARN_GCTF_CACHE`, or else the platform's cache folder for this user."""
    if chosen := os.environ.get("SKLEARN_GCTF_CACHE"):
        return Path(chosen)
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    default = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return Path(os.environ.get(variable) or Path.home() / default) / "sklearn_gctf"


def compiled(source: str) -> Kernel:
    """Return the function `kernel` of some source, compiled for the argument types in its `SIGNATURE`."""
    if is_interpreting:
        return _interpreted(source)
    if source not in _kernels:
        with _compiling:
            if source not in _kernels:
                _kernels[source] = _build(source)
    return _kernels[source]


def kernel(signature: str) -> Callable[[Kernel], Kernel]:
    """Compile a hand-written function on its first call. It may use only the names in `language.py`."""

    def decorate(function: Kernel) -> Kernel:
        @functools.cache
        def source() -> str:
            text = inspect.getsource(function)
            # Cut off the decorator.
            body = text[text.index(f"def {function.__name__}(") :]
            return f"SIGNATURE = ({signature},)\n\n{body}\nkernel = {function.__name__}\n"

        return functools.wraps(function)(lambda *arguments: compiled(source())(*arguments))

    return decorate


@functools.cache
def _environment() -> str:
    """Describe everything besides its source that the machine code of a kernel depends on."""
    with delaying_forks():
        from sklearn_gctf.jit import elementary, machine, primitives, translation

    settings = machine.host(), _MODE == "checked", object.__basicsize__
    return str(settings) + "".join(map(inspect.getsource, (elementary, machine, primitives, translation)))


def _build(source: str) -> Kernel:
    with delaying_forks():
        from sklearn_gctf.jit import machine, translation

    # The name is a hash of all that the code depends on, so a stale file is never read.
    symbol = "gctf_" + hashlib.sha256((source + _environment()).encode()).hexdigest()[:24]
    names = define(source)
    code = _read(symbol)
    if code is None:
        intermediate = translation.translate(source, names, symbol, checks_bounds=_MODE == "checked")
        code = machine.machine_code(intermediate)
        _write(symbol, {"py": source.encode(), "bin": _seal(symbol, code) + code})
    return machine.load_kernel(code, symbol, names["SIGNATURE"])


def _seal(symbol: str, code: bytes) -> bytes:
    return hashlib.sha256(symbol.encode() + code).digest()


def _read(symbol: str) -> bytes | None:
    """Return saved machine code, if it matches its seal: damaged code would run all the same."""
    with contextlib.suppress(OSError, RuntimeError):  # the second, if there is no home folder
        content = (cache_folder() / f"{symbol}.bin").read_bytes()
        seal, code = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
        if seal == _seal(symbol, code):
            return code
    return None


def _write(symbol: str, by_suffix: dict[str, bytes]) -> None:
    with contextlib.suppress(OSError, RuntimeError):
        cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        for suffix, content in by_suffix.items():
            with replacing(cache_folder() / f"{symbol}.{suffix}") as stream:
                stream.write(content)
