"""Real trials. Others publish them under their own licences, so they are fetched, not shipped."""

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

__all__ = ["Bright", "Headache", "bright", "headache"]

LARGEST_DOWNLOAD = 1_000_000


@dataclass(frozen=True)
class _Published:
    """Where a trial's files are published, with the SHA-256 of each by its name."""

    title: str
    folder: str
    source: str
    hashes: dict[str, str]
    mirror: str = ""
    instead: str = ""


BRIGHT = _Published(
    "BRIGHT",
    "bright",
    "https://raw.githubusercontent.com/cran/growcurves/0.2.4.1/data/",
    {
        "datbrghtterms.RData": "f831a451757237db1a4f7b919fabccdc191e0113b5c25880978c2482856b8fab",
        "datbrghtmodterms.RData": (
            "0164e582c05c7b3db7e87d3754b2e18c518974c0f1083e75266db5304b48e1e9"
        ),
    },
    mirror=" or from the data folder of growcurves 0.2.4.1 in CRAN's archive",
    instead=" stanmm.simulate.rolling_trial() gives a simulated trial of the same shape.",
)
HEADACHE = _Published(
    "headache",
    "headache",
    "https://raw.githubusercontent.com/darshanmehta17/acupuncture_analysis/"
    "5c8889aec7c38ff028c421f1ba22e609a42572ce/data/",
    {"raw_data.csv": "7db543207abf83d2b91bdd56374a1479a532837c57c0d5f34ea01b1707289520"},
)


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


@dataclass(repr=False)
class Headache:
    """The tables of Vickers' trial of acupuncture for chronic headache.

    Both have a row for each of the 401 patients at each time, with an empty outcome where it is
    missing. Both start with these columns:

    - `patient`, and `arm`: "acupuncture" or "usual care".
    - `age`; `sex` and `migraine`, each 0 or 1 as published; `chronicity`, the years of headache.
    - `practice`, the general practice, and `acupuncturist`, who served that practice. Patients in
      usual care have one too, whom the trial did not send them to.
    - `baseline`, the headache score before randomisation.
    - `withdrawal_reason`, which is empty for those who stayed.

    Attributes
    ----------
    visits : pandas.DataFrame
        `score`, the weekly headache score, at `month` 3 and 12. Lower is better.
    quarters : pandas.DataFrame
        `days_off` sick in the three months up to `month` 3, 6, 9 and 12. A few are not whole.

    Examples
    --------
    >>> sm.datasets.headache().quarters
    """

    visits: pd.DataFrame
    quarters: pd.DataFrame


def _verify(trial: _Published, name: str, content: bytes, origin: object) -> None:
    if hashlib.sha256(content).hexdigest() != trial.hashes[name]:
        raise InputError(
            f"{origin} is not the published {name}: its SHA-256 differs. "
            f"Remove it, and get it again from {trial.source}{name}"
        )


def _locate(trial: _Published, name: str) -> Path:
    given, cached = os.environ.get("STANMM_DATA"), cache_folder() / trial.folder / name
    for path in [*([Path(given, trial.folder, name), Path(given, name)] if given else []), cached]:
        if path.is_file():
            _verify(trial, name, path.read_bytes(), path)
            return path
    try:
        with urllib.request.urlopen(trial.source + name, timeout=20) as response:
            content = response.read(LARGEST_DOWNLOAD)
    except (OSError, HTTPException) as error:
        raise InputError(
            f"The {trial.title} data are not here and could not be downloaded ({error}). Get "
            f"{' and '.join(trial.hashes)} from {trial.source}{trial.mirror}, and set STANMM_DATA "
            f"to the folder that holds the data.{trial.instead}"
        ) from None
    _verify(trial, name, content, "The download")
    cached = writable_cache(trial.folder) / name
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
    sessions, modules = (
        read_r_objects(_locate(BRIGHT, name))[Path(name).stem] for name in BRIGHT.hashes
    )
    visits = {
        "subject": sessions["subject"].astype(int),
        "arm": np.where(sessions["trt"] == 1, "cbt", "uc"),
        "month": sessions["time"].astype(int),
        "bdi": sessions["y"],
    }
    return Bright(
        pd.DataFrame(visits), _attendance(sessions, "session"), _attendance(modules, "module")
    )


def _stacked(wide: pd.DataFrame, outcome: str, months: dict[str, int]) -> pd.DataFrame:
    kept = ["patient", "arm", "age", "sex", "migraine", "chronicity", "practice", "acupuncturist"]
    long = wide.melt([*kept, "baseline", "withdrawal_reason"], list(months), "month", outcome)
    long["month"] = long["month"].map(months)
    return long.sort_values(["patient", "month"], ignore_index=True)


def headache() -> Headache:
    """A real trial of acupuncture for chronic headache (Vickers et al. 2004).

    Its author made the data public (Vickers 2006, Trials 7, 15); cite both papers. It is not the
    trial of Ghosh and Albert (2007), which `simulate.acupuncture` imitates.

    The file is a copy in the GitHub repository darshanmehta17/acupuncture_analysis (MIT licence).
    It is read from the folder in STANMM_DATA or from the cache, and is otherwise downloaded. Its
    hash is checked each time. It has no codebook, so the days off sick are read from the names
    of the columns p2dos to p5dos.

    Returns
    -------
    Headache
        Its headache scores, and its days off sick by quarter.

    Examples
    --------
    >>> trial = sm.datasets.headache()
    >>> trial.visits.groupby(["month", "arm"])["score"].mean()
    """
    wide = pd.read_csv(_locate(HEADACHE, "raw_data.csv"))
    wide = wide.rename(columns={"id": "patient", "practice_id": "practice", "pk1": "baseline"})
    wide["arm"] = np.where(wide["group"] == 1, "acupuncture", "usual care")
    return Headache(
        _stacked(wide, "score", {"pk2": 3, "pk5": 12}),
        _stacked(wide, "days_off", {"p2dos": 3, "p3dos": 6, "p4dos": 9, "p5dos": 12}),
    )
