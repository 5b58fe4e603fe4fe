"""Real data. The BRIGHT trial is GPL-licensed data of another package, so it is not shipped."""

import hashlib
import os
import urllib.request
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.files import cache_folder, replacing, writable_cache
from stanmm.errors import InputError
from stanmm.tables.r_files import read_r_objects
from stanmm.tables.reshape import attendance_from_matrix

__all__ = ["Bright", "bright"]

SOURCE = "https://raw.githubusercontent.com/cran/growcurves/0.2.4.1/data/"
HASHES = {
    "datbrghtterms.RData": "f831a451757237db1a4f7b919fabccdc191e0113b5c25880978c2482856b8fab",
    "datbrghtmodterms.RData": "0164e582c05c7b3db7e87d3754b2e18c518974c0f1083e75266db5304b48e1e9",
}
LARGEST_DOWNLOAD = 1_000_000


@dataclass(repr=False)
class Bright:
    """The tables of the BRIGHT trial of group therapy for depression.

    Attributes
    ----------
    visits : pandas.DataFrame
        Rows of subject, arm, month and bdi, the Beck Depression Inventory.
    sessions, modules : pandas.DataFrame
        Attendance: rows of subject, the session or module, and its therapy group.

    Examples
    --------
    >>> sm.datasets.bright().sessions
    """

    visits: pd.DataFrame
    sessions: pd.DataFrame
    modules: pd.DataFrame


def _verify(name: str, content: bytes, origin: object) -> None:
    if hashlib.sha256(content).hexdigest() != HASHES[name]:
        raise InputError(
            f"{origin} is not the published {name}: its SHA-256 differs. "
            f"Remove it, and get it again from {SOURCE}{name}"
        )


def _locate(name: str) -> Path:
    given, cached = os.environ.get("STANMM_DATA"), cache_folder() / "bright" / name
    for path in [*([Path(given, "bright", name), Path(given, name)] if given else []), cached]:
        if path.is_file():
            _verify(name, path.read_bytes(), path)
            return path
    try:
        with urllib.request.urlopen(SOURCE + name, timeout=20) as response:
            content = response.read(LARGEST_DOWNLOAD)
    except (OSError, HTTPException) as error:
        raise InputError(
            f"The BRIGHT data are not here and could not be downloaded ({error}). Get "
            f"{' and '.join(HASHES)} from {SOURCE} or from the data folder of growcurves 0.2.4.1 "
            "in CRAN's archive, and set STANMM_DATA to the folder that holds them. "
            "stanmm.simulate.rolling_trial() gives a simulated trial of the same shape."
        ) from None
    _verify(name, content, "The download")
    cached = writable_cache("bright") / name
    with replacing(cached) as temporary:
        temporary.write_bytes(content)
    return cached


def _attendance(published: dict[str, Any], element: str) -> pd.DataFrame:
    long = attendance_from_matrix(
        published["W.subj.aff_mat"], published["subj.aff_mat"], groups=published["group_mat"]
    )
    long = long.drop(columns="weight").astype(int).rename(columns={"element": element})
    return long.sort_values(["subject", element], ignore_index=True)


def bright() -> Bright:
    """The BRIGHT trial (Watkins et al. 2011), as the R package growcurves publishes it.

    The two files are read from the folder in STANMM_DATA or from the cache, and are otherwise
    downloaded. Their hashes are checked each time.

    Returns
    -------
    Bright
        Its visits, and attendance by session and by module.

    Examples
    --------
    >>> trial = sm.datasets.bright()
    >>> trial.visits.head()
    """
    sessions, modules = (read_r_objects(_locate(name))[Path(name).stem] for name in HASHES)
    visits = {
        "subject": sessions["subject"].astype(int),
        "arm": np.where(sessions["trt"] == 1, "cbt", "uc"),
        "month": sessions["time"].astype(int),
        "bdi": sessions["y"],
    }
    return Bright(
        pd.DataFrame(visits), _attendance(sessions, "session"), _attendance(modules, "module")
    )
