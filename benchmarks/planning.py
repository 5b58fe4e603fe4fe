"""Sample sizes against closed forms, and a search's cost: python benchmarks/planning.py [NAME ...].

The names are those of CASES. Each pilot is simulated, and each closed form is given the parameters
that the search fixes, so that only the search is tested. Everything runs in this process.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

import stanmm as sm

DATA = Path(__file__).parents[1] / "data"
FIT = {"seed": 1, "cores": 1, "engine": "embedded", "progress": False}
SEARCH = {"seed": 1, "workers": 1, "engine": "embedded", "progress": False}
LAYOUT = {"subject": "id", "arm": "arm", "reference": "control"}
CLINIC = 15


def t_power(effect, error, df):
    return stats.nct.sf(stats.t.ppf(0.975, df), df, abs(effect) / error)


def solved(power_at, low=10):
    return optimize.brentq(lambda n: power_at(n) - 0.8, low, 1e5)


def median(fit, name):
    return float(np.median(fit.quantities[name]))


def people(count):
    return pd.DataFrame({"id": range(count), "arm": np.repeat(["control", "new"], count // 2)})


def continuous_pilot():
    data = people(80)
    data["y"] = np.random.default_rng(1).normal(50 + 4 * (data["arm"] == "new"), 10)
    return sm.Model("y ~ arm", **LAYOUT).fit(data, **FIT)


def two_arms():
    fit = continuous_pilot()
    sd = median(fit, "sigma")
    print(sm.sample_size(fit, 5, **SEARCH))
    print(f"t test: {solved(lambda n: t_power(5, 2 * sd / n**0.5, n - 2)):.0f}")


def assurance():
    fit = continuous_pilot()
    effect, sd = fit.draws["beta"][:, 1], fit.draws["sigma"]
    effect = effect - effect.mean() + 5

    def chance(n):
        return stats.norm.cdf(effect * n**0.5 / (2 * sd) - stats.t.ppf(0.975, n - 2)).mean()

    print(sm.sample_size(fit, 5, assurance=0.8, **SEARCH))
    print(f"t test, averaged over the posterior: {solved(chance):.0f}")


def proportions():
    data = people(200)
    data["y"] = 1 * (np.random.default_rng(1).random(200) < 0.3)
    fit = sm.Model("y ~ arm", family="bernoulli", **LAYOUT).fit(data, **FIT)
    p = 1 / (1 + np.exp(-fit.draws["beta"][:, 0].mean()))
    print(sm.sample_size(fit, 0.15, **SEARCH))
    variance = p * (1 - p) + (p + 0.15) * (0.85 - p)
    print(
        f"two proportions: {2 * variance * stats.norm.ppf([0.975, 0.8]).sum() ** 2 / 0.15**2:.0f}"
    )


def cluster_pilot():
    """The fit, the residual variance, and the clinics' variance."""
    data, rng = people(24 * CLINIC), np.random.default_rng(1)
    data["clinic"] = data["id"] // CLINIC
    data["y"] = rng.normal(rng.normal(50, 3.3, 24)[data["clinic"]], 10)
    fit = sm.Model("y ~ arm + (1 | clinic)", **LAYOUT).fit(data, **FIT)
    return fit, median(fit, "sigma") ** 2, median(fit, "sd[clinic]") ** 2


def clusters():
    fit, within, between = cluster_pilot()
    print(sm.sample_size(fit, 4, **SEARCH))
    error = 2 * (within + CLINIC * between) ** 0.5
    size = solved(lambda n: t_power(4, error / n**0.5, n / CLINIC - 2), 4 * CLINIC)
    print(f"design effect, at an ICC of {between / (between + within):.3f}: {size:.0f}")


def fixed_clusters():
    fit, within, between = cluster_pilot()
    plan = sm.sample_size(fit, 4, groups=12, most_subjects=2000, trials=60, **SEARCH)
    sizes = plan.curve["subjects"].to_numpy()
    print(plan)
    print(
        "t test of 12 means:", t_power(4, 2 * (between / 12 + within / sizes) ** 0.5, 10).round(2)
    )


def rolling_groups():
    """The tutorial's trial at week 8, against the formula for an analysis of covariance."""
    scores = pd.read_csv(DATA / "tutorial" / "simulated_scores.csv")
    register = DATA / "tutorial" / "simulated_register.csv"
    fading = {"time": "week", "accumulate": "sum", "half_life": 12}
    fit = sm.Model(
        "score ~ arm * C(week) + score_week0 * C(week)",
        sm.Residual("unstructured"),
        sm.Membership(register, "session", "car", group="group", formula="1", **fading),
        wide={"score": {f"score_week{week}": week for week in (4, 8, 12)}},
        **LAYOUT | {"subject": "client", "time": "week", "reference": "usual"},
    ).fit(scores, **FIT)
    seen = scores.dropna(subset="score_week8")
    columns = np.column_stack([np.ones(len(seen)), seen["arm"] == "group", seen["score_week0"]])
    sd = np.sqrt(np.linalg.lstsq(columns, seen["score_week8"])[1][0] / (len(seen) - 3))
    stayed = len(seen) / len(scores)
    formula = solved(lambda n: t_power(2.5, 2 * sd / (n * stayed) ** 0.5, n * stayed - 3))
    print(f"formula (residual SD {sd:.2f}, {stayed:.0%} stay): {formula:.0f}", flush=True)
    sizes = [2 * round(formula * factor / 2) for factor in (1, 1.5, 2.2)]
    print(sm.sample_size(fit, -2.5, time=8, sizes=sizes, trials=60, **SEARCH))


def cost():
    model = sm.Model.from_toml(DATA / "everyday" / "mmrm.toml")
    trial = model.fit(**FIT).simulate(200, seed=1)
    start = time.process_time()
    fits = [trial.model.fit(**FIT | {"seed": seed}) for seed in range(3)]
    one, start = (time.process_time() - start) / len(fits), time.process_time()
    print(sm.sample_size(fits[0], -2, **SEARCH))
    seconds = time.process_time() - start
    print(f"{seconds:.0f} CPU s, or {seconds / one:.0f} default fits of {one:.2f} s")


CASES = [two_arms, assurance, proportions, clusters, fixed_clusters, rolling_groups, cost]

if __name__ == "__main__":
    warnings.simplefilter("ignore", sm.FitWarning)  # each plan prints its own
    for case in CASES:
        if case.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            began = time.process_time()
            print(f"\n== {case.__name__}")
            case()
            print(f"({time.process_time() - began:.0f} CPU s)", flush=True)
