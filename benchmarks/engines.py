"""How the two engines agree: python benchmarks/engines.py [--specs FOLDER] [NAME ...].

Fits every example, a simulated trial, and every model file in FOLDER, on each engine. Each mean's
difference is given in Monte Carlo errors, so the differences should look standard normal. The
engines get different seeds, since under one seed they would follow nearly the same path.

A stopped run resumes. Delete build/benchmarks/engines-* to measure afresh.
"""

import argparse
import functools
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from cases import GROWTH, growth_model
from measure import OUT, remembered
from scipy import stats

import stanmm as sm
from stanmm.common.files import shipped

SEEDS = {"embedded": 1, "cmdstan": 2}
FALSE_ALARMS = 0.01  # the chance that some difference in a whole run is called too large


def clustered_model() -> Path:
    """No example has enough attendees for the sweeps under by_cluster, so this trial stands in."""
    trial, path = sm.simulate.clustered_trial(seed=1), OUT / "simulated" / "clustered.toml"
    modules = {"formula": GROWTH, "by_cluster": True}
    growth_model(
        sm.SubjectEffects(GROWTH, "dp", concentration="gamma(2, 4)"),
        sm.Membership(trial.attendance, "module", "proper_car", **modules),
        priors="growcurves",
        times=[3, 6],
        file=trial.visits,
        simulated=True,
    ).to_toml(path)
    return path


def model_files(specs: Path | None) -> dict[str, Path]:
    paths = [
        *sorted(shipped("data").glob("*/*.toml")),
        clustered_model(),
        *sorted(specs.glob("*.toml") if specs else ()),
    ]
    return {f"{path.parent.name}/{path.stem}": path for path in paths}


def estimates(path: Path, engine: str, settings: dict[str, int]) -> dict[str, Any]:
    """Each row of the summary and each treatment effect, and the CPU time of the fit."""
    began, model = sum(os.times()[:4]), sm.Model.from_toml(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm.FitWarning)  # the errors allow for short chains
        fit = model.fit(engine=engine, seed=SEEDS[engine], progress=False, **settings)
        tables = [fit.summary()]
        if model.layout.arm:
            tables.append(fit.effects().rename(lambda row: f"effect {row}"))
    table = pd.concat(tables)[["mean", "sd", "ess_bulk"]]
    return {"table": table.to_dict(), "cpu_seconds": sum(os.times()[:4]) - began}


def differences(one: pd.DataFrame, other: pd.DataFrame) -> pd.Series:
    """CmdStan's means less the embedded engine's, in Monte Carlo errors. Constants are left out."""
    if list(one.index) != list(other.index):
        raise ValueError(f"The engines report different rows: {set(one.index) ^ set(other.index)}")
    error = np.sqrt(one["sd"] ** 2 / one["ess_bulk"] + other["sd"] ** 2 / other["ess_bulk"])
    return ((other["mean"] - one["mean"]) / error)[(one["sd"] > 0) | (other["sd"] > 0)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="such as rolling/car; default: all")
    parser.add_argument("--specs", type=Path, metavar="FOLDER", help="more model files")
    parser.add_argument("--draws", type=int, help="per chain; default: until there are enough")
    parser.add_argument("--warmup", type=int)
    parser.add_argument("--stored", action="store_true", help="report what is done; fit nothing")
    arguments = parser.parse_args()
    files = model_files(arguments.specs)
    if unknown := set(arguments.names) - set(files):
        parser.error(f"there is no {', '.join(sorted(unknown))}; there are {', '.join(files)}")
    settings = {k: v for k in ("draws", "warmup") if (v := getattr(arguments, k)) is not None}
    found, not_run = {}, []
    print(
        "| model file | estimates | least ESS | root mean square | largest |\n" + "| --- " * 5 + "|"
    )
    for name in arguments.names or files:
        stem = f"engines-{name.replace('/', '-')}-{arguments.warmup}-{arguments.draws}"
        if arguments.stored and not all((OUT / f"{stem}-{e}.json").exists() for e in SEEDS):
            not_run.append(name)
            continue
        measure = functools.partial(estimates, files[name], settings=settings)
        runs = [remembered(f"{stem}-{e}", functools.partial(measure, e)) for e in SEEDS]
        tables = [pd.DataFrame(run["table"], dtype=float) for run in runs]
        found[name] = z = differences(*tables)
        least = min(table["ess_bulk"][z.index].min() for table in tables)
        cells = f"{len(z)} | {least:,.0f} | {np.sqrt((z**2).mean()):.2f} | {z.abs().max():.1f}"
        print(f"| `{name}` | {cells} |", flush=True)
    if not_run:
        print(f"\nNot run: {', '.join(not_run)}.")
    if not found:
        return 1
    every = pd.concat(found)
    limit = stats.norm.isf(FALSE_ALARMS / 2 / len(every))
    beyond = every[~(every.abs() <= limit)]
    print(
        f"\n{len(every)} estimates: root mean square {np.sqrt((every**2).mean()):.2f}, "
        f"{(every.abs() > 2).mean():.1%} beyond 2, and {len(beyond)} beyond {limit:.1f}."
    )
    if len(beyond):
        print(beyond.round(1).to_string())
    return int(len(beyond) > 0)


if __name__ == "__main__":
    raise SystemExit(main())
