"""Three trials of adherence support, after Huh (2012)."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.simulated import Simulated

INTERVENTIONS = {
    "usual": [],
    "peer": ["peer"],
    "pager": ["reminder"],
    "peer and pager": ["peer", "reminder"],
    "alarm": ["reminder"],
    "nurse": ["nurse"],
    "alarm and nurse": ["reminder", "nurse"],
}
SIZES = {
    "New York": {"usual": 65, "peer": 71},
    "Seattle": {"usual": 57, "peer": 57, "pager": 56, "peer and pager": 54},
    "Beijing": {"usual": 34, "alarm": 10, "nurse": 14, "alarm and nurse": 12},
}
# Beijing's 36 treated patients chose their support. The split above is ours, and this is Huh's.
MATCHED_SIZES = SIZES | {"Beijing": {"usual": 34, "alarm": 8, "nurse": 10, "alarm and nurse": 18}}
MONTHS = {"New York": [0, 3, 6], "Seattle": [0, 3, 6, 9], "Beijing": [0, 3, 6]}
# Table 5: log odds at baseline, then the change at each later visit.
ADHERENCE = {
    "New York": {"": [1.15, 0.26, 0.04], "peer": [0.27, -0.28, -0.69]},
    "Seattle": {
        "": [3.23, -1.58, -0.11, -1.69],
        "peer": [-0.94, 1.67, -1.10, 0.97],
        "reminder": [-0.91, 1.23, -1.01, 1.36],
        "peer:reminder": [0.91, -0.97, 1.35, -1.29],
    },
}
# Table 6: level at baseline, and change per visit.
DEPRESSION = {
    "New York": {"": [19.17, -1.22], "peer": [0.23, 1.64]},
    "Seattle": {
        "": [22.30, 0.41],
        "peer": [4.98, -1.57],
        "reminder": [2.82, -1.35],
        "peer:reminder": [-5.69, 2.06],
    },
    "Beijing": {
        "": [22.12, -3.77],
        "reminder": [-4.98, 1.54],
        "nurse": [0.94, -1.12],
        "reminder:nurse": [3.40, -0.50],
    },
}
# Table 4: the SD of depression, and its correlation between visits.
SPREAD = {"New York": (12.1, 0.69), "Seattle": (12.1, 0.55), "Beijing": (10.9, 0.49)}


def _summed(table: dict[str, list[float]], arm: str) -> np.ndarray:
    held = {"", *INTERVENTIONS[arm]}
    return np.sum(
        [values for term, values in table.items() if set(term.split(":")) <= held], axis=0
    )


def _shared_normals(
    count: int, visits: int, correlation: float, rng: np.random.Generator, exact: bool
) -> np.ndarray:
    """[patient, visit]. If `exact`, the sample's own means and covariances are those asked for."""
    own = np.sqrt(1 - correlation) * rng.normal(size=(count, visits))
    normals = np.sqrt(correlation) * rng.normal(size=(count, 1)) + own
    if not exact:
        return normals
    white = np.linalg.solve(np.linalg.cholesky(np.cov(normals.T)), (normals - normals.mean(0)).T)
    return (np.linalg.cholesky(correlation + (1 - correlation) * np.eye(visits)) @ white).T


def _depression(mean: np.ndarray, sd: float, unit: int, normals: np.ndarray) -> np.ndarray:
    """Whole points of a scale on which one point is worth `unit` of the scale from 0 to 60."""
    return (np.clip(mean + sd * normals, 0, 60) / unit).round()


def _adherence(mean: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Beta quantiles keep the mean exact, with Table 3's variance and correlation."""
    return special.betaincinv(0.35 * mean, 0.35 * (1 - mean), special.ndtr(normals)).round(2)


def _with_means(
    outcome: Callable[[np.ndarray], np.ndarray], normals: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """The outcomes after each visit's normals are shifted, by bisection, to give its mean.

    Shifting the outcomes themselves would take them off their scale.
    """
    shift = np.zeros(len(means))
    for step in 2.0 ** -np.arange(20):
        shift += step * np.sign(means - outcome(normals + shift).mean(axis=0))
    return outcome(normals + shift)


def three_trials(seed: int = 0, matched: bool = False) -> Simulated:
    """Three simulated trials of adherence support, after Huh (2012).

    They have 136, 224 and 70 patients, and differ in arms, visits and scales. `adherence` is a
    proportion piled up at 0 and 1, which Beijing lacks. `depression` runs from 0 to 60, but in
    Beijing from 0 to 30; it is cut off at those ends, which shrinks its effects a little.

    Parameters
    ----------
    seed : int
        The same seed gives the same trial.
    matched : bool
        By default the dissertation's estimates are the truth, and a sample differs from them by
        chance. With True they are the sample's own estimates, whatever the seed: each arm's mean
        at each visit is made to equal the published model's, up to the rounding of the outcomes.
        Beijing's treated patients are also split among its three kinds of support as his were.
        Such trials retell his analysis. They lack sampling error, so do not measure coverage or
        power on them.

    Returns
    -------
    Simulated
        `visits` has a column `study`. `details["coefficients"]` has each study's true values,
        before depression was cut off.

    Examples
    --------
    >>> sm.simulate.three_trials(seed=1).visits.groupby("study").size()
    """
    rng, tables = np.random.default_rng(seed), list[pd.DataFrame]()
    for study, sizes in (MATCHED_SIZES if matched else SIZES).items():
        visit, (sd, correlation) = np.arange(len(MONTHS[study])), SPREAD[study]
        for arm, count in sizes.items():
            level, slope = _summed(DEPRESSION[study], arm)
            mean, unit = level + slope * visit, 2 if study == "Beijing" else 1
            outcome = partial(_depression, mean, sd, unit)
            normals = _shared_normals(count, len(visit), correlation, rng, matched)
            score = _with_means(outcome, normals, mean / unit) if matched else outcome(normals)
            adherence = np.full(score.shape, np.nan)
            if study in ADHERENCE:
                odds = _summed(ADHERENCE[study], arm)
                mean = special.expit(odds[0] + odds * (visit > 0))
                outcome = partial(_adherence, mean)
                normals = _shared_normals(count, len(visit), 0.45, rng, matched)
                adherence = _with_means(outcome, normals, mean) if matched else outcome(normals)
            first = sum(len(table) // table["visit"].nunique() for table in tables)
            columns = {
                "study": study,
                "patient": np.repeat(first + np.arange(count) + 1, len(visit)),
                "arm": arm,
            }
            columns |= {"month": np.tile(MONTHS[study], count), "visit": np.tile(visit, count)}
            tables.append(
                pd.DataFrame(
                    columns | {"adherence": adherence.ravel(), "depression": score.ravel()}
                )
            )
    rows = [
        (outcome, study, ":".join(filter(None, (term, time))) or "Intercept", value)
        for outcome, table, times in (
            ("adherence", ADHERENCE, ["", *(f"C(month)[T.{m}]" for m in (3, 6, 9))]),
            ("depression", DEPRESSION, ["", "visit"]),
        )
        for study, terms in table.items()
        for term, values in terms.items()
        for time, value in zip(times, values, strict=False)
    ]
    details = {"coefficients": pd.DataFrame(rows, columns=["outcome", "study", "name", "value"])}
    return Simulated(pd.concat(tables, ignore_index=True), {}, None, details)
