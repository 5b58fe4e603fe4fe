"""Rolling therapy groups: a trial shaped like BRIGHT, and the 2011 and 2013 papers' designs."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.common.simulated import Simulated
from stanmm.errors import InputError

SESSIONS = (36, 40, 40, 129)
CLIENTS = (16, 20, 18, 78)
MONTHS = np.array([0, 3, 6])
POWERS = np.vander(MONTHS, 3, increasing=True)
TERMS = ("Intercept", "month", "I(month ** 2)")
ARM_TERMS = ("arm[T.cbt]", "arm[T.cbt]:month", "arm[T.cbt]:I(month ** 2)")


class _Scores(NamedTuple):
    """Each pair is an intercept and a slope by week. A short stay adds `short_stay` to a line."""

    line: tuple[float, float]
    short_stay: tuple[float, float]
    client_sd: tuple[float, float]
    session_sd: float
    sigma: float


SIMULATION = _Scores((15, -0.5), (41.67, -1.83), (0.5, 0.5), 1, 1)  # the line is everyone's mean
PHQ9 = _Scores((14.74, -0.86), (3.01, -0.76), (3.5, 0.35), 0.8, 3)  # the line is for a long stay


def _rolling_attendance(rng: np.random.Generator, size: int = 1, length: int = 1) -> pd.DataFrame:
    """Clients enter at the start of a module of four sessions, and about 27% stay under eight."""
    rows: list[tuple[int, int, int]] = []
    subject = offset = 0
    for group, (sessions, clients) in enumerate(
        [*zip(SESSIONS, CLIENTS, strict=True)] * size, start=1
    ):
        sessions *= length
        for entry in 4 * np.round(np.linspace(0, sessions / 4 - 3, clients)).astype(int):
            subject += 1
            stay = rng.integers(1, 8) if rng.random() < 0.25 else min(rng.integers(10, 22), 16)
            attended = [
                s
                for s in range(entry, min(entry + stay, sessions))
                if s == entry or rng.random() < 0.96
            ]
            rows += [(subject, offset + s + 1, group) for s in attended]
        for s in set(range(offset + 1, offset + sessions + 1)) - {
            row[1] for row in rows[-16 * clients :]
        }:
            nearest = min(rows[-16 * clients :], key=lambda row: (row[2] != group, abs(row[1] - s)))
            rows.append((nearest[0], s, group))
        offset += sessions
    return pd.DataFrame(sorted(rows), columns=["subject", "session", "group"])


def _visits(outcomes: Array, treated: Array) -> pd.DataFrame:
    columns = {
        "subject": np.repeat(np.arange(1, len(treated) + 1), 3),
        "arm": np.repeat(np.where(treated, "cbt", "uc"), 3),
        "month": np.tile(MONTHS, len(treated)),
        "bdi": outcomes.ravel().round(2),
    }
    return pd.DataFrame(columns)


def _truth(common: Array, arm: Array, sigma: float) -> dict[str, float]:
    effects = {f"cbt - uc at {t}": value for t, value in zip(MONTHS, POWERS @ arm, strict=True)}
    values = dict(zip(TERMS + ARM_TERMS, [*common, *arm], strict=True)) | effects | {"sigma": sigma}
    return {name: float(value) for name, value in values.items()}


def rolling_trial(seed: int = 0, size: int = 1, length: int = 1) -> Simulated:
    """A simulated trial of rolling therapy groups, shaped like the BRIGHT trial.

    It has 299 clients, and 245 sessions in four groups. Clients fall in three clusters, and session
    effects follow a random walk in each group.

    Parameters
    ----------
    seed : int
        The same seed gives the same trial.
    size : int
        Multiplies the numbers of clients and groups.
    length : int
        Multiplies the number of sessions in each group.

    Returns
    -------
    Simulated
        `visits` has subject, arm, month and bdi, and `attendance` has subject, session and group.
        `details` has the true "clusters" and "sessions".

    Examples
    --------
    >>> trial = sm.simulate.rolling_trial(seed=1)
    >>> sm.Membership(trial.attendance, "session", "car", group="group")
    """
    rng = np.random.default_rng(seed)
    attendance = _rolling_attendance(rng, size, length)
    treated = np.arange(299 * size) < 140 * size
    common, arm, sigma = np.array([34, -5.5, 0.47]), np.array([0, -2.2, 0.27]), 7.0
    share = np.array([0.55, 0.3, 0.15])
    atoms = np.array([[-4, -2.5, 0.3], [6, 1, -0.2], [2, 6.5, -0.6]])
    labels = rng.choice(3, len(treated), p=share)
    groups = attendance.drop_duplicates("session").set_index("session")["group"].sort_index()
    walk = pd.Series(rng.normal(0, 0.6, len(groups)), groups.index).groupby(groups).cumsum()
    walk -= walk.groupby(groups).transform("mean")
    received = attendance["session"].map(walk).groupby(attendance["subject"]).mean()
    own = common + np.outer(treated, arm) + (atoms - share @ atoms)[labels]
    own[received.index - 1, 0] += received
    visits = _visits(rng.normal(own @ POWERS.T, sigma), treated)
    visits = visits[(visits["month"] == 0) | (rng.random(len(visits)) > 0.137)].reset_index(
        drop=True
    )
    details = {
        "clusters": pd.DataFrame({"subject": np.arange(len(labels)) + 1, "cluster": labels + 1}),
        "sessions": walk.rename("effect").reset_index(),
    }
    return Simulated(visits, _truth(common, arm, sigma), attendance, details)


def clustered_trial(seed: int = 0, modules: int = 24) -> Simulated:
    """A simulated trial with four clusters of clients, each with its own module effects.

    This is the design of Savitsky and Paddock (2013, section 5). Of 300 clients, 132 attend four
    consecutive modules.

    Parameters
    ----------
    seed : int
        The same seed gives the same trial.
    modules : int
        The number of modules, at least 5.

    Returns
    -------
    Simulated
        The intercept and time coefficients in `truth` include the mean of the four clusters' own
        effects. `details["modules"]` has the true effects. Clusters can overlap, so beside each
        true cluster, `details["clusters"]` has the best guess of someone who knew every true
        effect.

    Examples
    --------
    >>> sm.simulate.clustered_trial(seed=1).details["clusters"]
    """
    if modules < 5:
        raise InputError(f"modules = {modules} leaves no room to roll. Use 5 or more.")
    rng = np.random.default_rng(seed)
    root = np.linalg.cholesky([[50, -12, 0.5], [-12, 16, -1.2], [0.5, -1.2, 0.12]])
    adjacent = np.eye(modules, k=1) + np.eye(modules, k=-1)
    across = np.linalg.cholesky(np.linalg.inv(np.diag(adjacent.sum(axis=1)) - 0.7 * adjacent))
    atoms = rng.normal(size=(4, 3)) @ root.T
    by_module = across @ rng.normal(size=(4, modules, 3)) @ root.T
    labels, treated = rng.integers(4, size=300), np.arange(300) < 132
    # Clients roll on past the last module to the first, so every module holds about as many.
    attended = (rng.permutation(np.arange(132) * modules // 132)[:, None] + np.arange(4)) % modules
    common, arm, sigma = np.array([35, -3, 0.25]), np.array([0, -2.5, 0.25]), 10**0.5
    own = common + np.outer(treated, arm) + atoms[:, None]
    own[:, :132] += by_module[:, attended].mean(axis=2)
    attendance = pd.DataFrame(
        {"subject": np.repeat(np.arange(1, 133), 4), "module": attended.ravel() + 1}
    )
    index = pd.MultiIndex.from_product(
        [range(1, 5), range(1, modules + 1), TERMS], names=["cluster", "module", "effect"]
    )
    outcomes = rng.normal(own[labels, np.arange(300)] @ POWERS.T, sigma)
    nearest = ((outcomes - own @ POWERS.T) ** 2).sum(axis=2).argmin(axis=0)
    clusters = {"subject": np.arange(1, 301), "cluster": labels + 1, "best_guess": nearest + 1}
    details = {
        "clusters": pd.DataFrame(clusters),
        "modules": pd.Series(by_module.ravel(), index, name="value").reset_index(),
    }
    truth = _truth(common + atoms.mean(axis=0), arm, sigma)
    return Simulated(_visits(outcomes, treated), truth, attendance, details)


def session_scores(
    seed: int = 0,
    rho: float = 0.25,
    patterns: bool = False,
    attendance: Any = None,
    alternate: bool = False,
    phq9: bool = False,
) -> Simulated:
    """Simulated scores at each session attended, as in Paddock et al. (2011, section 4.1).

    Parameters
    ----------
    seed : int
        The same seed gives the same trial.
    rho : float
        The correlation of a session's effect with the next one's. Their SD is 1, or 0.8 under
        `phq9`.
    patterns : bool
        Give clients who attend under eight sessions another trajectory.
    attendance : pandas.DataFrame, optional
        Rows of subject, session and group, such as BRIGHT's. By default it is simulated.
    alternate : bool
        Leave the scores at every second session missing by design.
    phq9 : bool
        Use the lines that the paper found in BRIGHT's real PHQ-9 scores (section 5.2), in place of
        those of its simulation. It gives no SDs, so those are ours. Scores are then rounded and
        held to the scale's 0 to 27, and `truth` describes them before that.

    Returns
    -------
    Simulated
        `details["sessions"]` has the true session effects.

    Examples
    --------
    >>> sm.simulate.session_scores(seed=1, rho=0.5).visits
    >>> sm.simulate.session_scores(seed=1, patterns=True, alternate=True, phq9=True).visits
    """
    if not -1 < rho < 1:
        raise InputError(f"rho = {rho} is a correlation: use a value between -1 and 1.")
    rng = np.random.default_rng(seed)
    if attendance is None:
        attendance = _rolling_attendance(np.random.default_rng(0))
    rows = attendance[["subject", "session", "group"]].sort_values(
        ["subject", "session"], ignore_index=True
    )
    sessions = rows.drop_duplicates("session").sort_values("session")
    effects = rng.normal(size=len(sessions))
    for s in np.flatnonzero(np.diff(pd.factorize(sessions["group"])[0]) == 0) + 1:
        effects[s] = rho * effects[s - 1] + np.sqrt(1 - rho**2) * effects[s]
    subject = pd.factorize(rows["subject"])[0]
    week = (rows["session"] - rows.groupby("subject")["session"].transform("min")) / 2
    short = np.bincount(subject) < 8
    values = PHQ9 if phq9 else SIMULATION
    line = np.add(values.line, phq9 * short.mean() * np.array(values.short_stay))
    own = line + rng.normal(0, values.client_sd, (len(short), 2))
    own += patterns * np.outer(short - short.mean(), values.short_stay)
    effects *= values.session_sd
    session = np.searchsorted(sessions["session"], rows["session"])
    score = rng.normal(own[subject, 0] + own[subject, 1] * week + effects[session], values.sigma)
    score = score.clip(0, 27).round() if phq9 else score.round(3)
    position = rows["session"] - rows.groupby("group")["session"].transform("min")
    visits = rows.assign(
        module=rows["group"].astype(str) + "." + (position // 4 + 1).astype(str).str.zfill(2),
        week=week,
        stay=np.where(short[subject], "short", "long"),
        score=np.where(alternate & (position % 2 == 1), np.nan, score),
    )
    details = {
        "sessions": pd.DataFrame({"session": sessions["session"].to_numpy(), "effect": effects})
    }
    return Simulated(visits, {"Intercept": float(line[0]), "week": float(line[1])}, None, details)
