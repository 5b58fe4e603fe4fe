"""A two-arm trial at several sites, with labelled visits, a subgroup and dropout."""

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.arrays import Array
from stanmm.common.simulated import Simulated

VISITS = ["Baseline", "Week 2", "Week 4", "Week 8"]
PATIENTS, SITES = 240, 10
COURSE, ONSET = np.array([0, -2, -3.5, -5]), np.array([0, 0.4, 0.75, 1])
BENEFIT = {"female": -5.0, "male": -2.0}
MANY = 200_000


def _outcomes(benefit: Array, site: Array, rng: np.random.Generator) -> dict[str, Array]:
    """[patient, visit]. Noise is skewed, and builds up over the visits."""
    shape = (len(benefit), len(VISITS))
    noise = (rng.gamma(6, size=(3, *shape)) - 6) / 6**0.5
    change = COURSE + np.outer(benefit, ONSET) + 2 * noise[1].cumsum(axis=1) + 2 * noise[2]
    score = 24 + site[:, None] + 3 * noise[0, :, :1] + change
    rate = 0.1 * np.exp(0.12 * (score - 20))
    return {
        "score": score.round(1),
        "severity": 1 + np.digitize(score + rng.normal(0, 3, shape), [12, 18, 24, 30]),
        "episodes": rate * rng.gamma(3, 1 / 3, shape),
        "cost": np.exp(5 + 0.1 * (score - 20) + rng.normal(0, 0.4, shape)).round(),
    }


def _true_effects() -> pd.DataFrame:
    """Over many new patients and sites, each in both arms. Episodes are per day."""
    site = np.random.default_rng(0).normal(0, 1.5, MANY)
    benefit = np.resize(list(BENEFIT.values()), MANY)
    drug, placebo = (_outcomes(b, site, np.random.default_rng(1)) for b in (benefit, 0 * benefit))
    means = {name: (drug[name] - placebo[name]).mean(axis=0) for name in drug}
    return pd.DataFrame({"visit": VISITS} | means).melt("visit", var_name="outcome")


def everyday_trial(seed: int = 0) -> Simulated:
    """A simulated drug trial of 240 patients at 10 sites, seen four times.

    The drug helps women more than men, and those with a high score tend to leave.

    Parameters
    ----------
    seed : int
        The same seed gives the same trial.

    Returns
    -------
    Simulated
        `truth` has the effects on `score`, and `details["effects"]` also those on `severity` (1 to
        5), `episodes` a day, and `cost`.

    Examples
    --------
    >>> sm.simulate.everyday_trial(seed=1).truth
    """
    rng, patient = np.random.default_rng(seed), np.arange(PATIENTS)
    drug, sex = patient % 2 == 1, np.where(patient // 2 % 2, "male", "female")
    site = rng.integers(SITES, size=PATIENTS)
    benefit = drug * np.array([BENEFIT[s] for s in sex])
    found = _outcomes(benefit, rng.normal(0, 1.5, SITES)[site], rng)
    found["days"] = rng.integers(7, 29, found["score"].shape)
    found["episodes"] = rng.poisson(found["episodes"] * found["days"])
    leaves = rng.random(found["score"].shape) < special.expit(0.15 * (found["score"] - 23) - 2)
    leaves[:, 0] = False
    who, visit = np.nonzero(np.cumsum(leaves, axis=1) - leaves == 0)
    age = np.where(rng.random(PATIENTS) < 0.05, np.nan, rng.integers(20, 70, PATIENTS))
    people = {
        "patient": patient + 1,
        "site": np.array(list("ABCDEFGHIJ"))[site],
        "arm": np.where(drug, "drug", "placebo"),
        "sex": sex,
        "age": age,
        "baseline": found["score"][:, 0],
    }
    visits = pd.DataFrame(
        {name: values[who] for name, values in people.items()}
        | {"visit": np.array(VISITS)[visit]}
        | {name: values[who, visit] for name, values in found.items()}
    )
    effects = np.mean(list(BENEFIT.values())) * ONSET + 0.0
    truth = {f"drug - placebo at {v}": float(e) for v, e in zip(VISITS, effects, strict=True)}
    return Simulated(visits, truth, None, {"effects": _true_effects()})
