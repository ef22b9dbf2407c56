"""The file: a JSON header and numbered arrays, in one `.npz`."""

import contextlib
import json
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_gctf import limits
from sklearn_gctf._files import replacing
from sklearn_gctf._typing import Array
from sklearn_gctf._version import __version__
from sklearn_gctf.errors import InputError, InputTypeError
from sklearn_gctf.persistence.migrations import VERSION, migrate
from sklearn_gctf.persistence.values import decode, encode

FORMAT = "sklearn_gctf"

_JSON_GROWTH = 16  # parsed, a byte of JSON may take this many
_REMEDY = "If it is sound, and the machine has the memory, raise the limit."


def write(path: Path, content: dict[str, Any]) -> None:
    """Write a file atomically."""
    numbered: dict[int, tuple[int, Array]] = {}
    try:
        encoded = {key: encode(value, numbered) for key, value in content.items()}
    except TypeError as error:
        raise InputTypeError(f"A label or parameter cannot be saved: {error}.") from error
    arrays = [array for _, array in numbered.values()]
    header = json.dumps({"format": FORMAT, "version": VERSION, "written_by": __version__, "content": encoded}).encode()
    n_bytes = _JSON_GROWTH * len(header) + sum(array.nbytes + 256 for array in arrays)
    limits.check_memory(n_bytes, "Loading this model", in_python=_REMEDY)
    members: dict[str, Any] = {"header": np.frombuffer(header, np.uint8), **{str(n): a for n, a in enumerate(arrays)}}
    with replacing(path) as stream:
        np.savez(stream, **members)


def read(path: Path) -> dict[str, Any]:
    """Read a file's content, checking its size before anything is unpacked."""
    with path.open("rb") as stream:
        with reading(path):
            archive = zipfile.ZipFile(stream)
            sizes = {member.filename: member.file_size for member in archive.infolist()}
            if "header.npy" not in sizes:
                raise ValueError("it has no header")
        n_bytes = sum(sizes.values()) + (_JSON_GROWTH - 1) * sizes["header.npy"]
        limits.check_memory(n_bytes, f"Unpacking {path}", in_python=_REMEDY)
        with reading(path):
            header = json.loads(_array(archive, "header.npy").tobytes())
            version = header["version"]
            if header["format"] != FORMAT or not isinstance(version, int) or version < 1:
                raise ValueError("its header is that of another format")
        if version > VERSION:
            raise InputError(
                f"{path} has format version {version}, but this release reads up to {VERSION}: a newer sklearn_gctf "
                f"({header.get('written_by')}) saved it.",
                "Upgrade the package.",
            )
        with reading(path):
            arrays = [_array(archive, f"{n}.npy") for n in range(len(sizes) - 1)]
            return migrate({key: decode(value, arrays) for key, value in header["content"].items()}, version)


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if member.tell() + math.prod(shape) * max(dtype.itemsize, 1) != archive.getinfo(name).file_size:
            raise ValueError(f"the size of {name} does not match its shape")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a bad file makes the readers raise into one clear error."""
    try:
        yield
    except Exception as error:
        raise InputError(
            f"{path} is not a model saved by sklearn_gctf, or it is truncated or damaged ({type(error).__name__}: "
            f"{str(error)[:200]}).",
            "Copy or save it again.",
        ) from error
