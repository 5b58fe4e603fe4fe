"""Do intervals hold the true gap on days 1 to 5? python benchmarks/acupuncture_gap.py [N].

The gap is active minus sham acupuncture in log odds, averaged over the window, in N trials from
`sm.simulate.acupuncture`. stanmm fits each with its default priors. A Laplace approximation in
NumPy, which shares no code with stanmm's fit, fits 200 trials, with the spline's penalty and
without. It leaves out the random walks, and is told the intercepts' SD.
"""

import functools
import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from measure import remembered
from scipy import special

import stanmm as sm
from stanmm.common.files import shipped

KNOTS, WINDOW = np.arange(2, 13, 2), np.arange(1, 6)
TRAPEZOID = np.array([0.5, 1, 1, 1, 0.5]) / 4  # exact, since the curves bend only on whole days
ARMS = np.array(["standard", "sham", "active"])
NUMPY_TRIALS = 200
FIXED = 7  # age, and a line for each arm


def true_gap(trial: sm.simulate.Simulated) -> float:
    curves = trial.details["margins"].set_index(["scale", "arm", "time"])["value"].sort_index()
    return TRAPEZOID @ (curves["log_odds", "active"] - curves["log_odds", "sham"]).loc[WINDOW]


def by_stanmm(seed: int) -> dict[str, float]:
    model = sm.Model.from_toml(shipped("data") / "acupuncture" / "normal.toml")
    short = {"chains": 1, "warmup": 150, "draws": 300, "engine": "embedded", "progress": False}
    fit = model.fit(sm.simulate.acupuncture(seed).visits, seed=seed, **short)
    gap = fit.integrated_difference((1, 5), ("active", "sham")).set_index("quantity")
    return gap.loc["signed", ["mean", "sd", "lower", "upper"]].astype(float).to_dict()


def columns(arm: np.ndarray, day: np.ndarray, age: np.ndarray) -> np.ndarray:
    """The fixed effects, the common spline, and each arm's departure from it."""
    member, bends = arm[:, None] == ARMS, np.maximum(day[:, None] - KNOTS, 0)
    departures = (member[:, :, None] * bends[:, None]).reshape(len(day), -1)
    return np.column_stack([age - 45, member, member * (day[:, None] - 7.5), bends, departures])


def laplace(
    X: np.ndarray, y: np.ndarray, subject_sd: float, prior_sd: np.ndarray, beta: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The mode, covariance and log evidence of a logistic model. X is [patient, day, column]."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(11)
    rows = X.reshape(-1, len(beta))
    for _ in range(50):
        eta = (X @ beta)[:, None] + subject_sd * nodes[:, None]
        log_joint = (y[:, None] * eta - np.logaddexp(0, eta)).sum(axis=2) + np.log(weights)
        share, p = special.softmax(log_joint, axis=1)[..., None], special.expit(eta)
        scores = (y[:, None] - p) @ X
        score = (share * scores).sum(axis=1)
        spread = (np.sqrt(share) * (scores - score[:, None])).reshape(-1, len(beta))
        precision = rows.T * (share * p * (1 - p)).sum(axis=1).ravel() @ rows - spread.T @ spread
        precision += np.diag(prior_sd**-2)
        step = np.linalg.solve(precision, score.sum(axis=0) - beta / prior_sd**2)
        beta = beta + step / max(1, abs(rows @ step).max())
        if abs(step).max() < 1e-3:
            log_prior = -(np.log(prior_sd) + (beta / prior_sd) ** 2 / 2).sum()
            evidence = special.logsumexp(log_joint, axis=1).sum() + log_prior
            return beta, np.linalg.inv(precision), evidence - np.linalg.slogdet(precision)[1] / 2
    raise RuntimeError("Newton's method did not converge.")


def by_numpy(penalised: bool, seed: int) -> dict[str, float]:
    """The two smoothing SDs have flat priors on a grid, or without a penalty are both 10."""
    trial, rng = sm.simulate.acupuncture(seed), np.random.default_rng(seed)
    visits = {name: column.to_numpy() for name, column in trial.visits.items()}
    X = columns(visits["arm"], visits["day"], visits["age"]).reshape(104, 14, -1)
    y = (visits["volume"] > 0).reshape(104, 14)
    active, sham = (columns(np.full(5, arm), WINDOW, np.zeros(5)) for arm in ("active", "sham"))
    gap, beta, found = TRAPEZOID @ (active - sham), np.zeros(X.shape[2]), []
    grid = itertools.product(np.geomspace(0.03, 1.5, 4), np.geomspace(0.04, 1.5, 9))
    for common, by_arm in grid if penalised else [(10.0, 10.0)]:
        prior_sd = np.repeat([10, common, by_arm], [FIXED, len(KNOTS), 3 * len(KNOTS)])
        beta, covariance, evidence = laplace(
            X, y, trial.truth["sd[subject:positive.Intercept]"], prior_sd, beta
        )
        found.append(
            (gap @ beta, np.sqrt(gap @ covariance @ gap), evidence + np.log(common * by_arm))
        )
    means, sds, log_weights = np.transpose(found)
    chosen = rng.choice(len(means), 20_000, p=special.softmax(log_weights))
    draws = rng.normal(means[chosen], sds[chosen])
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return {"mean": draws.mean(), "sd": draws.std(), "lower": lower, "upper": upper}


def main(trials: int) -> None:
    warnings.simplefilter("ignore", sm.FitWarning)  # one short chain always has too few draws
    truth, fits, rows = true_gap(sm.simulate.acupuncture()), {}, {}
    for name, method, count in [
        ("numpy-unpenalised", functools.partial(by_numpy, False), NUMPY_TRIALS),
        ("numpy-penalised", functools.partial(by_numpy, True), NUMPY_TRIALS),
        ("stanmm-default", by_stanmm, trials),
    ]:
        fits[name] = pd.DataFrame(
            remembered(f"gap-{name}-{seed}", functools.partial(method, seed))
            for seed in range(1, count + 1)
        )
    fits["numpy-penalised, same trials"] = fits["numpy-penalised"].head(trials)
    for name, one in fits.items():
        rows[name] = {
            "trials": len(one),
            "covered": ((one["lower"] <= truth) & (truth <= one["upper"])).sum(),
            "too small": (one["lower"] > truth).sum(),
            "mean": one["mean"].mean(),
            "its SE": one["mean"].sem(),
            "SD of estimates": one["mean"].std(),
            "posterior SD": one["sd"].mean(),
        }
    print(f"The true gap is {truth:.3f}.\n{pd.DataFrame(rows).T.round(3).to_string()}")
    apart = (fits["stanmm-default"]["mean"] - fits["numpy-penalised"]["mean"]).dropna()
    print(f"stanmm's default minus NumPy, by trial: mean {apart.mean():.3f}, SD {apart.std():.3f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 30)
