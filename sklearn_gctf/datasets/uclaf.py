"""UCLAF: users, locations and activities from GPS traces in Beijing."""

import hashlib
import http.client
import os
import time
import urllib.error
import urllib.request
from pathlib import Path

import numpy as np
from sklearn.utils import Bunch

from sklearn_gctf._files import replacing
from sklearn_gctf._forks import delaying_forks
from sklearn_gctf.datasets.bunch import coupled_bunch

FILE_NAME = "aaai10.uclaf.data.mat"
URL = f"https://raw.githubusercontent.com/vwz/UCLAF/8bfd59484ed8957fb75afed2192bd8369d1c2cce/{FILE_NAME}"
SHA256 = "4b07264d192710b5e74d8b33206cbc4d4cd426a676965e76fcbb3f78619a20dc"

_PAUSES = 0.5, 1, 2  # seconds before each further attempt at the download

CREDIT = (
    'UCLAF: collected and labelled by Zheng, Cao, Zheng, Xie and Yang, "Collaborative Filtering Meets Mobile '
    'Recommendation: A User-Centered Approach", AAAI 2010.'
)


def load_uclaf(path: str | os.PathLike[str]) -> Bunch:
    """Read the UCLAF data of Zheng, Cao, Zheng, Xie and Yang (AAAI 2010).

    Users without a link are dropped, which leaves 146. Features are mapped by ``log1p``: the paper's
    ``1 + log(x)`` would be negative for this file's small values. Every link has a visit, so visits say
    a great deal about hidden links.

    Parameters
    ----------
    path : path-like
        The file `aaai10.uclaf.data.mat`, or its folder.

    Returns
    -------
    Bunch
        `datasets` ("links" 146 x 168 x 5, "visits" 146 x 168, "features" 168 x 14), their `modes`,
        `cells`, and the credit as `DESCR`.
    """
    with delaying_forks():
        from scipy.io import loadmat

    file = Path(path).expanduser()
    file = file / FILE_NAME if file.is_dir() else file
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {file}. Pass the path of {FILE_NAME}, or call fetch_uclaf().")
    try:
        content = loadmat(file)
        links, visits, features = (np.asarray(content[key], float) for key in ("UserLocAct", "UserLoc", "LocFea"))
    except Exception as error:
        raise ValueError(f"{file} is not the UCLAF data ({error!r}). fetch_uclaf() downloads it.") from error
    has_link = (links > 0).any(axis=(1, 2))
    return coupled_bunch((links[has_link] > 0).astype(float), visits[has_link], np.log1p(features), DESCR=CREDIT)


def fetch_uclaf(*, data_home: str | os.PathLike[str] | None = None, download_if_missing: bool = True) -> Bunch:
    """Download the UCLAF data once, check it, and read it.

    The file comes from a pinned commit of its authors' repository, which states no licence.

    Parameters
    ----------
    data_home : path-like, optional
        The folder to keep it in. By default, scikit-learn's data home.
    download_if_missing : bool, default=True
        If False, a missing or damaged file is an error.

    Returns
    -------
    Bunch
        As from `load_uclaf`.
    """
    with delaying_forks():
        from sklearn.datasets import get_data_home

    file = Path(get_data_home(data_home)) / FILE_NAME
    if not (file.is_file() and hashlib.sha256(file.read_bytes()).hexdigest() == SHA256):
        if not download_if_missing:
            raise OSError(f"{file} is missing or damaged, and download_if_missing is False.")
        content = _download()
        with replacing(file) as stream:
            stream.write(content)
    return load_uclaf(file)


def _download() -> bytes:
    """Fetch the file, trying again after whatever may pass: a busy server, or a broken connection."""
    for pause in (*_PAUSES, None):
        try:
            with urllib.request.urlopen(URL, timeout=60) as response:
                content: bytes = response.read()
            # Where a server does not state the length, a download that was cut off shows only here.
            if hashlib.sha256(content).hexdigest() != SHA256:
                raise OSError("it has the wrong SHA-256 checksum, and was not kept")
            break
        except (OSError, http.client.HTTPException) as error:
            is_final = isinstance(error, urllib.error.HTTPError) and error.code < 500 and error.code not in (408, 429)
            if is_final or pause is None:
                raise OSError(
                    f"Could not download {URL} ({error}). Save it by hand, and call load_uclaf(path)."
                ) from error
            time.sleep(pause)
    return content
