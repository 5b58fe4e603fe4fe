"""A trial of acupuncture for vomiting, after Ghosh and Albert (2007)."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.simulated import Simulated
from stanmm.errors import choose

ARMS = {"standard": 34, "sham": 33, "active": 37}
DAYS = np.arange(1, 15)
# Table 1, parametric model; the positive part comes first. The table's covariance of the
# intercepts, 0.17, would be a correlation above 1, so the correlation here is 0.8.
INTERCEPT, AGE, SIGMA = np.array([2.09, 2.279]), np.array([-0.000734, -0.0229]), 0.1337
SUBJECT = np.array([[0.65, 0.1293], [0.1293, 0.0402]])
WALK = np.array([[0.017, 0.0024], [0.0024, 0.0116]])
CENTRE_AGE = 45
# The paper's Dirichlet process suggested several modes, which it does not list. These three have
# mean zero and its variances, 0.7605 and 0.0896 (Table 1, nonparametric model). That column's
# covariance is impossible too, so the correlation is again 0.8.
SHARES = np.array([0.45, 0.35, 0.2])
CLUSTERS = np.array([[-0.9551, -0.2894], [0.9027, 0.0887], [0.5692, 0.4958]])
# The paper draws its curves but does not tabulate them. These bend at its knots, and put
# its mean gap of about 1.8 in log odds between active and sham on days 1 to 5.
BENDS = [1, 2, 4, 6, 8, 10, 12, 14]
COURSE = [[0, 0.2, 0.1, -1, -1.7, -2.1, -2.4, -2.6], [0, 0.15, 0.25, 0.1, 0, -0.1, -0.15, -0.2]]
RELIEF: dict[str, list[list[float]]] = {
    "standard": [[0] * 8, [0] * 8],
    "sham": [[-0.4, -0.7, -1, 0, 0, 0, 0, 0], [0, -0.03, -0.05, 0, 0, 0, 0, 0]],
    "active": [[-1.3, -2.3, -3.6, 0, 0, 0, 0, 0], [0, -0.08, -0.15, 0, 0, 0, 0, 0]],
}


def _curve(arm: str) -> np.ndarray:
    """[day, part] at the central age."""
    return INTERCEPT + np.column_stack(
        [np.interp(DAYS, BENDS, v) for v in np.add(COURSE, RELIEF[arm])]
    )


def _true_margins(age: np.ndarray, clustered: bool) -> pd.DataFrame:
    """A patient's intercepts are a mixture: of one normal distribution, or of three points."""
    shares, means, spread = (
        (SHARES, CLUSTERS, np.zeros((2, 2)))
        if clustered
        else (np.ones(1), np.zeros((1, 2)), SUBJECT)
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    grid = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    weight = np.kron(shares, np.outer(weights, weights).ravel() / weights.sum() ** 2)
    rows = []
    for arm in ARMS:
        for day, level in zip(DAYS, _curve(arm), strict=True):
            centre = level + np.outer(age - CENTRE_AGE, AGE)
            covariance = spread + (day - 1) * WALK
            root = np.linalg.cholesky(covariance) if covariance.any() else covariance
            eta = centre[:, None] + (means[:, None] + grid @ root.T).reshape(-1, 2)
            p = special.expit(eta[..., 0])
            probability, mean = (
                (p @ weight).mean(),
                (p * np.expm1(eta[..., 1] + SIGMA**2 / 2) @ weight).mean(),
            )
            values = dict(zip(("log_odds", "log_amount"), centre.mean(axis=0), strict=True))
            values |= {"probability": probability, "amount": mean / probability, "mean": mean}
            rows += [(arm, float(day), scale, value) for scale, value in values.items()]
    return pd.DataFrame(rows, columns=["arm", "time", "scale", "value"])


def acupuncture(seed: int = 0, subjects: Literal["normal", "clustered"] = "normal") -> Simulated:
    """A simulated trial of acupuncture for vomiting, after Ghosh and Albert (2007).

    Arms of 34, 33 and 37 patients are seen on 14 days, with treatment effects on days 1 to 5.
    log(volume + 1) is normal where the volume is above zero.

    Parameters
    ----------
    seed : int
        The same seed gives the same trial.
    subjects : {"normal", "clustered"}
        The patients' two intercepts are normal, with the variances of the paper's parametric
        model; or each patient is in one of three clusters, whose intercepts have the variances of
        its Dirichlet process model. Nothing else differs.

    Returns
    -------
    Simulated
        `visits` has patient, arm, age, day and volume. `details["margins"]` has the true curves on
        every scale. With clusters, `details["subjects"]` has each patient's cluster and intercepts.

    Examples
    --------
    >>> sm.simulate.acupuncture(seed=1).visits
    """
    choose("subjects", subjects, ["normal", "clustered"])
    rng, clustered = np.random.default_rng(seed), subjects == "clustered"
    arm = np.repeat(list(ARMS), list(ARMS.values()))
    age = np.clip(rng.normal(CENTRE_AGE, 8, len(arm)), 25, 65).round()
    steps = rng.normal(size=(len(arm), len(DAYS), 2)) @ np.linalg.cholesky(WALK).T
    details = {"margins": _true_margins(age, clustered)}
    if clustered:
        cluster = rng.choice(len(SHARES), len(arm), p=SHARES)
        steps[:, 0], between = CLUSTERS[cluster], CLUSTERS.T * SHARES @ CLUSTERS
        details["subjects"] = pd.DataFrame(
            {"patient": np.arange(len(arm)) + 1, "cluster": cluster + 1}
            | {"log_odds": steps[:, 0, 0], "log_amount": steps[:, 0, 1]}
        )
    else:
        steps[:, 0], between = (
            rng.normal(size=(len(arm), 2)) @ np.linalg.cholesky(SUBJECT).T,
            SUBJECT,
        )
    eta = (
        np.array([_curve(a) for a in arm])
        + np.outer(age - CENTRE_AGE, AGE)[:, None]
        + steps.cumsum(axis=1)
    )
    amount = np.maximum(np.expm1(rng.normal(eta[..., 1], SIGMA)), 0.01).round(2)
    volume = amount * (rng.random(amount.shape) < special.expit(eta[..., 0]))
    patient = np.repeat(np.arange(len(arm)), len(DAYS))
    visits = pd.DataFrame(
        {"patient": patient + 1, "arm": arm[patient], "age": age[patient].astype(int)}
        | {"day": np.tile(DAYS, len(arm)), "volume": volume.ravel()}
    )
    truth = {"positive.age": AGE[0], "amount.age": AGE[1], "sigma": SIGMA}
    for label, column, matrix in (("subject", ".Intercept", between), ("brownian", "", WALK)):
        sd = np.sqrt(np.diag(matrix))
        truth |= {f"sd[{label}:positive{column}]": sd[0], f"sd[{label}:amount{column}]": sd[1]}
        truth[f"cor[{label}:amount{column},positive{column}]"] = matrix[0, 1] / sd.prod()
    return Simulated(visits, {k: float(v) for k, v in truth.items()}, None, details)
