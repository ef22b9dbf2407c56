"""Compile kernel source once for each machine.

numba caches only functions that live in a real file, so each kernel is written to the user's cache
folder, where it can also be read. Any fault of that folder costs a compilation, never a result.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import sys
import threading
from collections.abc import Callable
from math import exp, log, sqrt
from pathlib import Path
from types import ModuleType
from typing import Any

from sklearn_gctf._files import replacing
from sklearn_gctf.jit.interpreted import interpreted

# Hand-written kernels import from here the names that `_HEADER` gives them.
__all__ = ["Kernel", "cache_folder", "compiled", "exp", "kernel", "log", "sqrt"]

Kernel = Callable[..., None]

_HEADER = """\
from __future__ import annotations
from math import inf, sqrt
from numba import boolean, float32, float64, int32, int64, uint32
from sklearn_gctf.jit.elementary import exp, log
from sklearn_gctf.jit.primitives import claim, reads, store, total, vectors, writes

"""

is_interpreting = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
_interpreted = functools.cache(interpreted)
_kernels: dict[str, Kernel] = {}
_lock = threading.Lock()


def _forget_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_lock)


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
    with _lock:
        if source not in _kernels:
            _kernels[source] = _build(_HEADER + source)
        return _kernels[source]


def kernel(signature: str) -> Callable[[Kernel], Kernel]:
    """Compile a hand-written function on its first call. It may use only the names in `_HEADER`."""

    def decorate(function: Kernel) -> Kernel:
        @functools.cache
        def source() -> str:
            text = inspect.getsource(function)
            body = text[text.index(f"def {function.__name__}(") :]
            return f"SIGNATURE = ({signature},)\n\n{body}\nkernel = {function.__name__}\n"

        return functools.wraps(function)(lambda *arguments: compiled(source())(*arguments))

    return decorate


@functools.cache
def _environment() -> str:
    """Describe everything besides its source that the machine code of a kernel depends on."""
    import llvmlite.binding
    import numba

    from sklearn_gctf.jit import elementary, primitives

    options = numba.config.BOUNDSCHECK, numba.config.OPT
    settings = (numba.__version__, options, llvmlite.binding.get_host_cpu_name(), sys.version)
    return str(settings) + "".join(inspect.getsource(code) for code in (elementary, primitives, _dispatcher))


def _build(source: str) -> Kernel:
    name = "gctf_" + hashlib.sha256((source + _environment()).encode()).hexdigest()[:24]
    # Whatever a read-only or corrupt cache raises, a fault in the source raises again below.
    with contextlib.suppress(Exception):
        path = cache_folder() / f"{name}.py"
        _write_once(path, source.encode())
        function, signature = _dispatcher(name, source, path)
        # numba would run damaged machine code, so its files are trusted only if they match their seal.
        seal = Path(function.stats.cache_path) / f"{name}.sha256"  # NUMBA_CACHE_DIR, for one, moves them
        if not seal.is_file() or seal.read_bytes() != _checksum(seal):
            for stale in _machine_code(seal):
                stale.unlink()
        _compile(function, signature)
        with contextlib.suppress(OSError):
            _write_once(seal, _checksum(seal))
        return function
    return _compile(*_dispatcher(name, source, None))


def _machine_code(seal: Path) -> list[Path]:
    return sorted(seal.parent.glob(f"{seal.stem}.*.nb[ic]"))


def _checksum(seal: Path) -> bytes:
    return hashlib.sha256(b"".join(file.read_bytes() for file in _machine_code(seal))).digest()


def _write_once(path: Path, content: bytes) -> None:
    if not path.is_file() or path.read_bytes() != content:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(path) as stream:
            stream.write(content)


def _compile(function: Any, signature: Any) -> Kernel:
    function.compile(signature)
    function.disable_compile()
    return function


def _dispatcher(name: str, source: str, path: Path | None) -> tuple[Any, Any]:
    """Return numba's wrapper of a kernel, which has loaded no machine code yet, and the kernel's signature."""
    import numba

    from sklearn_gctf.jit.primitives import FAST_MATH

    module: Any = ModuleType(name)
    sys.modules[name] = module
    exec(compile(source, str(path or name), "exec"), vars(module))
    # Serial and without the GIL: numba's own thread pools are not safe across forks or Python threads.
    options = {"nogil": True, "fastmath": set(FAST_MATH), "error_model": "numpy", "no_cfunc_wrapper": True}
    # Kernels allocate nothing and have no array expressions, so these would only lengthen the compilation.
    options |= {"_nrt": False, "no_rewrites": True}
    return numba.njit(cache=path is not None, **options)(module.kernel), numba.void(*module.SIGNATURE)
