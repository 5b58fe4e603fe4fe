"""Checks of the DDP: python benchmarks/ddp.py bright | gap | dosemat | simulated [TRIALS].

`bright` runs the collapsed Gibbs sampler on the real trial. `gap` repeats growcurves' own steps
there, with and without its `dosemat` and its degrees of freedom for Lambda. `dosemat` fits
stanmm's DDP to convergence on that matrix. `simulated` fits three models to the four-cluster design
of Savitsky and Paddock (2013).
"""

import functools
import sys

import numpy as np
import pandas as pd
from cases import GROWTH, growth_model, model_of
from measure import remembered
from peers.ddp_gibbs import Gibbs
from peers.ddp_urn import Urn
from scipy import optimize

import stanmm as sm
from stanmm.diagnostics.sampling import rows_to_judge
from stanmm.posterior.arviz_adapter import ess, r_hat
from stanmm.posterior.partitions import least_squares_partition
from stanmm.tables.r_files import read_r_objects

TERMS = {
    "DDP": {"prior": "proper_car", "formula": GROWTH, "by_cluster": True},
    "MM_MV": {"prior": "car", "formula": GROWTH, "precision": "wishart(4, 1)"},
    "MMCAR": {"prior": "car"},
}
SAMPLER = {"chains": 3, "draws": 300, "engine": "embedded", "progress": False}
BRIGHT_SWEEPS, SIMULATED_SWEEPS = 1400, 400
GAP_WARMUP, GAP_THIN = 1000, 10
GAP_CHAINS = {False: 6, True: 4}
GAP_SWEEPS = {False: 3500, True: 8000}  # the chain is slower with growcurves' degrees of freedom


def on_bright() -> dict[str, str]:
    """Posterior means with their Monte Carlo errors, and SDs in brackets."""
    bright = sm.datasets.bright()
    draws = Gibbs(bright.visits, bright.modules, 1, (2, 4)).run(BRIGHT_SWEEPS)[0]
    error = draws.apply(lambda v: v.std() / ess(v.to_numpy(float)[None]) ** 0.5)
    return {
        name: f"{v.mean():.2f} ± {error[name]:.2f} ({v.std():.2f})" for name, v in draws.items()
    }


def dosemat() -> pd.DataFrame:
    """BRIGHT's attendance as growcurves gives it to its DDP, whose row i is for client i."""
    name = "datbrghtmodterms"
    published = read_r_objects(sm.datasets._locate(sm.datasets.BRIGHT, f"{name}.RData"))[name]
    client, module = np.nonzero(np.asarray(published["dosemat"])[:, 1:])
    group = published["group_mat"][module].astype(int)
    return pd.DataFrame({"subject": client + 1, "module": module + 1, "group": group})


def compare_attendance(ours: pd.DataFrame, theirs: pd.DataFrame) -> None:
    for column in ("module", "group"):
        a, b = (
            t.groupby("subject")[column].agg(lambda v: tuple(sorted(set(v))))
            for t in (ours, theirs)
        )
        print(f"{(a != b).sum()} of {len(a)} attenders have other {column}s in dosemat.", end=" ")
        print(f"The rows are the same but for their order: {sorted(a) == sorted(b)}")


def gap_chain(modules: pd.DataFrame, short_df: bool, seed: int) -> dict[str, list[float]]:
    sampler = Urn(sm.datasets.bright().visits, modules, seed, short_df=short_df)
    draws, labels = (
        one[GAP_WARMUP // GAP_THIN :] for one in sampler.run(GAP_SWEEPS[short_df], GAP_THIN)
    )
    sizes = np.sort(np.bincount(least_squares_partition(labels))[1:])[::-1][:6]
    return draws.to_dict("list") | {"sizes": sizes.tolist()}


def gap() -> None:
    """Means are over the second half of each chain, since growcurves' start can last for thousands
    of sweeps. Each error is the standard error of the chains' own means.
    """
    tables = {"W": sm.datasets.bright().modules, "dosemat": dosemat()}
    compare_attendance(*tables.values())
    for short_df in (False, True):
        for name, modules in tables.items():
            chains = [
                remembered(
                    f"ddp-gap-{name}-{short_df}-{seed}",
                    functools.partial(gap_chain, modules, short_df, seed),
                )
                for seed in range(1, GAP_CHAINS[short_df] + 1)
            ]
            sizes = [chain.pop("sizes") for chain in chains]
            draws = {key: np.array([chain[key] for chain in chains]) for key in chains[0]}
            print(f"\n{name}, with {'the short' if short_df else 'the full'} degrees of freedom")
            print("largest clusters:", *sizes)
            for key, values in draws.items():
                values = values[:, -GAP_SWEEPS[short_df] // GAP_THIN // 2 :]
                means = values.mean(axis=1)
                print(
                    f"{key}: {means.mean():.2f} ± {means.std(ddof=1) / len(chains) ** 0.5:.2f}, "
                    f"SD {values.std():.2f}, chains {means.min():.2f} to {means.max():.2f}, "
                    f"R-hat {r_hat(values):.3f}, ESS {ess(values):.0f}",
                    flush=True,
                )


def on_dosemat() -> dict[str, object]:
    """A default fit, which goes on until its chains agree."""
    fit = model_of("bright_ddp", dosemat()).fit(seed=1)
    summary, effects = rows_to_judge(fit), fit.effects()
    return {
        "draws a chain": fit.info["iterations"],
        "dbar": f"{fit.criteria()['dbar']:.0f} ± {fit.criteria_error()['dbar']:.0f}",
        "sigma": summary.loc["sigma", "mean"],
        "effects": effects["mean"].tolist(),
        "largest clusters": fit.partition().value_counts().head(6).tolist(),
        "R-hat": max(summary["r_hat"].max(), effects["r_hat"].max()),
        "least ESS": summary["ess_bulk"].min(),
        "warnings": fit.warnings,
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
        print(remembered("ddp-bright", on_bright))
    elif sys.argv[1] == "gap":
        gap()
    elif sys.argv[1] == "dosemat":
        print(remembered("ddp-dosemat", on_dosemat))
    else:
        simulated(int(sys.argv[2]) if len(sys.argv) > 2 else 10)
