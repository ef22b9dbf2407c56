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
import warnings
from collections.abc import Callable
from math import sqrt
from pathlib import Path
from typing import Any

from sklearn_gctf._files import replacing
from sklearn_gctf._forks import ForkSafeLock, delaying_forks
from sklearn_gctf._version import __version__
from sklearn_gctf.jit.language import Kernel, define, exp, interpreted, interpreted_function, log

# Hand-written kernels import from here the names that the language gives them.
__all__ = ["Kernel", "cache_folder", "can_compile", "compiled", "exp", "kernel", "lacks_compiler", "log", "sqrt"]

_MODE = os.environ.get("SKLEARN_GCTF_KERNELS")
is_interpreting = _MODE == "interpreted" or os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
_SEAL_BYTES = hashlib.sha256().digest_size
_interpreted = functools.cache(interpreted)
_kernels: dict[str, Kernel] = {}
_compiling = ForkSafeLock()
_warned: dict[str, object] = {}
_NO_SOURCE = (
    "sklearn_gctf is installed without its .py files, from which some kernels are compiled, so NumPy and plain Python "
    "do their work. That gives the same results, but is far slower on large data. Ship those files beside the bytecode."
)


def cache_folder() -> Path:
    """Return `SKLEARN_GCTF_CACHE`, or else the platform's cache folder for this user."""
    if chosen := os.environ.get("SKLEARN_GCTF_CACHE"):
        return Path(chosen)
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    default = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return Path(os.environ.get(variable) or Path.home() / default) / "sklearn_gctf"


def compiled(source: str, twin: Kernel | None = None) -> Kernel:
    """Return the function `kernel` of some source, compiled for the argument types in its `SIGNATURE`.

    Where nothing can be compiled it runs as plain Python, unless it has a `twin`, which does the same on whole arrays.
    """
    if is_interpreting:
        return _interpreted(source)
    if not can_compile():
        return twin or _interpreted(source)
    if source not in _kernels:
        with _compiling:
            if source not in _kernels:
                _kernels[source] = _build(source)
    return _kernels[source]


def can_compile() -> bool:
    """Tell whether this process can run the code that it compiles. If not, warn once."""
    if is_interpreting:
        return False
    obstacle = _obstacle()
    if obstacle:
        _warn_once(
            "host",
            f"Kernels cannot be compiled here ({obstacle}), so NumPy and plain Python do their work. That gives the "
            'same results, but is far slower on large data. See "Without the compiler" in the manual.',
        )
    return not obstacle


def lacks_compiler() -> bool:
    """Tell whether kernels cannot be compiled, though nobody has asked for them to be interpreted."""
    return not is_interpreting and not can_compile()


@functools.cache
def _obstacle() -> str:
    try:
        with delaying_forks():
            from sklearn_gctf.jit import machine

            machine.check_host()
    except (ImportError, OSError) as error:
        return str(error).rstrip(".")
    return ""


def _warn_once(subject: str, message: str) -> None:
    mine = object()
    if _warned.setdefault(subject, mine) is mine:  # in one step, since several threads may get here
        warnings.warn(message, stacklevel=2)


def kernel(signature: str, twin: Kernel | None = None) -> Callable[[Kernel], Kernel]:
    """Compile a hand-written function on its first call. It may use only the names in `language.py`."""

    def decorate(function: Kernel) -> Kernel:
        @functools.cache
        def source() -> str | None:
            try:
                text = inspect.getsource(function)
            except OSError:
                return None
            # Cut off the decorator.
            body = text[text.index(f"def {function.__name__}(") :]
            return f"SIGNATURE = ({signature},)\n\n{body}\nkernel = {function.__name__}\n"

        @functools.wraps(function)
        def run(*arguments: Any) -> None:
            if text := source():
                return compiled(text, twin)(*arguments)
            if can_compile():
                _warn_once("source", _NO_SOURCE)
            return (twin or interpreted_function(function))(*arguments)

        return run

    return decorate


@functools.cache
def _environment() -> str:
    """Describe everything besides its source that the machine code of a kernel depends on."""
    with delaying_forks():
        from sklearn_gctf.jit import elementary, expressions, language, machine, primitives, scope, translation

    settings = machine.host(), _MODE == "checked", object.__basicsize__, __version__
    modules = elementary, expressions, language, machine, primitives, scope, translation
    try:
        return str(settings) + "".join(map(inspect.getsource, modules))
    except OSError:  # bytecode alone is not being edited, so the version tells its compilers apart
        return str(settings)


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
