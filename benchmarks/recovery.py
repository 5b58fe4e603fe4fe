"""Do fits of simulated trials find the truth? python benchmarks/recovery.py ddp|normal|dp [N].

`ddp` fits three models to the four-cluster design of Savitsky and Paddock (2013). `normal` and
`dp` fit the acupuncture model, and count the true curves inside their 95% intervals.
"""

import functools
import sys

import numpy as np
import pandas as pd
from cases import GROWTH, growth_model
from measure import OUT, remembered
from scipy import optimize

import stanmm as sm
from stanmm.files import shipped

TERMS = {
    "DDP": {"prior": "proper_car", "formula": GROWTH, "by_cluster": True},
    "MM_MV": {"prior": "car", "formula": GROWTH, "precision": "wishart(4, 1)"},
    "MMCAR": {"prior": "car"},
}


def clusters_found(fit: sm.Fit, trial: sm.simulate.Simulated) -> dict[str, float]:
    """Agreement after matching clusters one to one, and how well module effects are recovered."""
    truth = trial.details["clusters"]["cluster"].to_numpy()
    counts = pd.crosstab(truth, fit.partition().to_numpy())
    rows, columns = optimize.linear_sum_assignment(counts, maximize=True)
    matched = dict(zip(counts.columns[columns], counts.index[rows], strict=True))
    ours = fit.element_effects().assign(
        cluster=lambda t: t["cluster"].map(matched), module=lambda t: t["element"].astype(int)
    )
    both = ours.merge(trial.details["modules"], on=["cluster", "module", "effect"])
    return {
        "assigned rightly": counts.to_numpy()[rows, columns].sum() / len(truth),
        "rightly by an oracle": np.mean(trial.details["clusters"]["best_guess"] == truth),
        "module coverage": both["value"].between(both["lower"], both["upper"]).mean(),
        "module correlation": both.groupby("effect")[["mean", "value"]].corr().iloc[::2, 1].mean(),
    }


def clustered(name: str, seed: int) -> dict[str, float]:
    trial = sm.simulate.clustered_trial(seed)
    model = growth_model(
        sm.SubjectEffects(GROWTH, "dp"),
        sm.Membership(trial.attendance, "module", **TERMS[name]),
        priors="growcurves",
        times=[3, 6],
    )
    path = OUT / f"recovery-{name}-{seed}.nc"
    if not path.exists():
        model.fit(trial.visits, seed=seed, draws=500, engine="embedded", progress=False).save(path)
    fit = sm.load(path)
    summary, effects = fit.summary(), fit.effects()
    received = trial.attendance.merge(trial.details["clusters"]).merge(trial.details["modules"])
    mean = received.groupby("effect")["value"].mean()[["Intercept", "month", "I(month ** 2)"]]
    result = (
        fit.criteria()[["dbar", "neg_lpml", "dic3"]].to_dict()
        | summary["mean"][["sigma", "clusters"]].to_dict()
    )
    for row in effects.itertuples():
        result[f"error at {row.time:g}"] = row.mean - trial.truth[f"cbt - uc at {row.time:g}"]
        result[f"modules' mean at {row.time:g}"] = mean @ row.time ** np.arange(3)
        result[f"SD at {row.time:g}"] = row.sd
    result["R-hat"] = max(summary.loc["sigma", "r_hat"], effects["r_hat"].max())
    return result | (clusters_found(fit, trial) if name == "DDP" else {})


def acupuncture(prior: str, seed: int) -> dict[str, float]:
    trial = sm.simulate.acupuncture(seed)
    model = sm.Model.from_toml(shipped("data") / "acupuncture" / f"{prior}.toml")
    fit = model.fit(
        trial.visits, seed=seed, chains=1, warmup=150, draws=300, engine="embedded", progress=False
    )
    both = fit.margins(scale=list(trial.details["margins"]["scale"].unique())).merge(
        trial.details["margins"]
    )
    return (
        both["value"].between(both["lower"], both["upper"]).groupby(both["scale"]).mean().to_dict()
    )


def main(which: str, replicates: int) -> None:
    seeds = range(1, replicates + 1)
    if which == "ddp":
        rows = {(seed, name): clustered(name, seed) for seed in seeds for name in TERMS}
        print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string())
    else:
        table = pd.DataFrame(
            [
                remembered(f"recovery-{which}-{s}", functools.partial(acupuncture, which, s))
                for s in seeds
            ]
        )
        print(np.round(table.agg(["mean", "sem"]), 3).to_string())


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 10)
