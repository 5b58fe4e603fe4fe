"""The DDP beside a Gibbs sampler of it: python benchmarks/ddp.py bright | simulated [TRIALS].

`bright` runs the Gibbs sampler on the real trial, as it should be and with growcurves' update of
Lambda. `simulated` fits three models to the four-cluster design of Savitsky and Paddock (2013).
"""

import functools
import sys

import numpy as np
import pandas as pd
from cases import GROWTH, growth_model
from measure import remembered
from peers.ddp_gibbs import Gibbs
from scipy import optimize

import stanmm as sm
from stanmm.posterior.arviz_adapter import ess
from stanmm.posterior.partitions import least_squares_partition

TERMS = {
    "DDP": {"prior": "proper_car", "formula": GROWTH, "by_cluster": True},
    "MM_MV": {"prior": "car", "formula": GROWTH, "precision": "wishart(4, 1)"},
    "MMCAR": {"prior": "car"},
}
SAMPLER = {"chains": 3, "draws": 300, "engine": "embedded", "progress": False}
BRIGHT_SWEEPS, SIMULATED_SWEEPS = 1400, 400


def on_bright(short_df: bool) -> dict[str, str]:
    """Posterior means with their Monte Carlo errors, and SDs in brackets."""
    bright = sm.datasets.bright()
    draws = Gibbs(bright.visits, bright.modules, 1, (2, 4), short_df).run(BRIGHT_SWEEPS)[0]
    error = draws.apply(lambda v: v.std() / ess(v.to_numpy(float)[None]) ** 0.5)
    return {
        name: f"{v.mean():.2f} ± {error[name]:.2f} ({v.std():.2f})" for name, v in draws.items()
    }


def matching(trial: sm.simulate.Simulated, found: np.ndarray) -> tuple[dict[int, int], float]:
    """The best one-to-one map from found clusters to true ones, and the share it gets right."""
    counts = pd.crosstab(trial.details["clusters"]["cluster"].to_numpy(), found)
    rows, columns = optimize.linear_sum_assignment(counts, maximize=True)
    matched = dict(zip(counts.columns[columns], counts.index[rows], strict=True))
    return matched, counts.to_numpy()[rows, columns].sum() / len(found)


def by_gibbs(seed: int) -> dict[str, float]:
    trial = sm.simulate.clustered_trial(seed)
    draws, labels = Gibbs(trial.visits, trial.attendance, seed).run(SIMULATED_SWEEPS)
    return draws.mean().to_dict() | {"right": matching(trial, least_squares_partition(labels))[1]}


def clusters_found(fit: sm.Fit, trial: sm.simulate.Simulated) -> dict[str, float]:
    matched, right = matching(trial, fit.partition().to_numpy())
    ours = fit.element_effects().assign(
        cluster=lambda t: t["cluster"].map(matched), module=lambda t: t["element"].astype(int)
    )
    both = ours.merge(trial.details["modules"], on=["cluster", "module", "effect"])
    return {
        "right": right,
        "oracle": trial.details["clusters"].eval("best_guess == cluster").mean(),
        "modules covered": both["value"].between(both["lower"], both["upper"]).mean(),
    }


def by_stanmm(name: str, seed: int) -> dict[str, float]:
    trial = sm.simulate.clustered_trial(seed)
    model = growth_model(
        sm.SubjectEffects(GROWTH, "dp"),
        sm.Membership(trial.attendance, "module", **TERMS[name]),
        priors="growcurves",
        times=[3, 6],
    )
    fit = model.fit(trial.visits, seed=seed, **SAMPLER)
    summary, effects = fit.summary(), fit.effects()
    result = fit.criteria()[["dbar", "neg_lpml", "dic3"]].to_dict()
    result |= summary["mean"][["sigma", "clusters"]].to_dict()
    for row in effects.itertuples():
        truth = trial.truth[f"cbt - uc at {row.time:g}"]
        result[f"effect at {row.time:g}"], result[f"SD at {row.time:g}"] = row.mean, row.sd
        result[f"covered at {row.time:g}"] = float(row.lower <= truth <= row.upper)
        drawn = truth + modules_mean(seed)[f"effect at {row.time:g}"]
        result[f"covered with the modules at {row.time:g}"] = float(row.lower <= drawn <= row.upper)
    result["R-hat"] = max(summary.loc["sigma", "r_hat"], effects["r_hat"].max())
    result["warned"] = float(any("chains" in text for text in fit.warnings))
    return result | (clusters_found(fit, trial) if name == "DDP" else {})


def modules_mean(seed: int) -> dict[str, float]:
    """What the drawn module effects happen to add to the treated arm, on average."""
    trial = sm.simulate.clustered_trial(seed)
    received = trial.attendance.merge(trial.details["clusters"]).merge(trial.details["modules"])
    mean = received.groupby("effect")["value"].mean()[["Intercept", "month", "I(month ** 2)"]]
    return {f"effect at {t}": mean @ t ** np.arange(3) for t in (3, 6)}


def simulated(trials: int) -> None:
    tools = {name: functools.partial(by_stanmm, name) for name in TERMS}
    tools |= {"Gibbs": by_gibbs, "modules' mean": modules_mean}
    rows = {
        (seed, name): remembered(f"ddp-{name.split()[-1]}-{seed}", functools.partial(tool, seed))
        for seed in range(1, trials + 1)
        for name, tool in tools.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["seed", "fit"])
    print(table.round(2).to_string(), "\n")
    print(table.groupby("fit").agg(["mean", "sem"]).T.round(2).to_string(), "\n")
    for name in ("dbar", "neg_lpml", "dic3"):
        values = table[name].unstack()[list(TERMS)]
        orders = values.apply(lambda row: ", ".join(row.sort_values().index), axis=1)
        print(name, orders.value_counts().to_dict())


if __name__ == "__main__":
    if sys.argv[1] == "bright":
        for short in (False, True):
            print(short, remembered(f"ddp-bright-{short}", functools.partial(on_bright, short)))
    else:
        simulated(int(sys.argv[2]) if len(sys.argv) > 2 else 10)
