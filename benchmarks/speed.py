"""Bulk ESS per CPU second, beside each installed peer: python benchmarks/speed.py [CASE ...].

stanmm's time is the whole `stanmm fit` process, report included, with draws of a set length.
Compiling is timed apart, for CmdStan and for brms.
"""

import argparse
import functools
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from cases import PEERS, folder_of, model_of
from measure import OUT, fit_command, remembered, timed

import stanmm as sm
from stanmm.engines import ENGINES
from stanmm.posterior.arviz_adapter import ess

R_PACKAGES = {"growcurves": "growcurves", "jags": "rjags", "brms": "brms"}


@functools.cache
def installed(peer: str | None) -> bool:
    if peer is None or not shutil.which("Rscript"):
        return False
    return not subprocess.run(
        ["Rscript", "-e", f"library({R_PACKAGES[peer]})"], capture_output=True
    ).returncode


def run_stanmm(case: str, engine: str, seed: int) -> dict[str, float]:
    spec, out = OUT / "specs" / f"{case}.toml", OUT / f"{case}-{engine}-{seed}"
    model_of(case).to_toml(spec)
    command = fit_command(spec, out, engine, seed)
    compiling = 0.0
    if engine == "cmdstan":
        timed([*command, "--warmup", 0, "--draws", 4, "--chains", 1])
        compiling = sm.load(out).info["compile_seconds"]
    result, fit = (
        timed([*command, "--draws", 1000 if case == "acupuncture" else 2000]),
        sm.load(out),
    )
    effects = (
        fit.effects([4], "log_odds", ("active", "standard"))
        if case == "acupuncture"
        else fit.effects()
    )
    slowest = fit.summary()["ess_bulk"][[*fit.coefficient_draws(), "sigma"]].min()
    return result | {"slowest": slowest, "effect": effects["ess_bulk"].min(), "compile": compiling}


def run_peer(case: str, seed: int) -> dict[str, float]:
    peer, key = PEERS[case], f"{case}-{PEERS[case]}-{seed}"
    script, draws = Path(__file__).parent / "peers" / f"{peer}.R", OUT / f"{key}.csv"
    first = case if peer == "growcurves" else folder_of(case)
    result = remembered(key, lambda: timed(["Rscript", script, first, seed, draws]))
    table = pd.read_csv(draws)
    chains = table.pop("chain").nunique()
    sizes = table.apply(lambda column: ess(column.to_numpy().reshape(chains, -1)))
    apart = Path(f"{draws}.compile")
    compiling = float(apart.read_text()) if apart.exists() else 0.0
    effect, population = (sizes.index.str.startswith(prefix) for prefix in ("effect", "population"))
    result["cpu_seconds"] -= compiling
    result |= {
        "slowest": sizes[~effect & ~population].min(),
        "effect": sizes[effect].min(),
        "compile": compiling,
    }
    if population.any():  # the first three columns are the intercept and the terms in time
        result["like_for_like"] = sizes[~effect].iloc[3:].min()
    return result


def cell(values: np.ndarray, suffix: str = "") -> str:
    low, middle, high = (
        f"{v:.0f}" if v >= 100 else f"{v:.2g}" for v in np.quantile(values, [0, 0.5, 1])
    )
    return middle + suffix + (f" ({low} to {high})" if low != high else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(PEERS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--peer-seeds", type=int, default=1)
    parser.add_argument(
        "--engines", nargs="*", default=[n for n, e in ENGINES.items() if e.status()[0]]
    )
    arguments = parser.parse_args()
    print(
        "| case | tool | runs | CPU s | compile s | slowest | effect | "
        "ratio, slowest | ratio, effect |"
    )
    print("| --- " * 9 + "|")
    for case in arguments.cases:
        runs, peer = {}, PEERS[case]
        if installed(peer) and arguments.peer_seeds:
            runs[peer] = pd.DataFrame(
                [run_peer(case, seed + 1) for seed in range(arguments.peer_seeds)]
            )
        for engine in arguments.engines:
            measure = functools.partial(run_stanmm, case, engine)
            seeds = range(1, arguments.seeds + 1)
            runs[engine] = pd.DataFrame(
                [remembered(f"{case}-{engine}-{s}", functools.partial(measure, s)) for s in seeds]
            )
        rates = {tool: rows.div(rows["cpu_seconds"], axis=0) for tool, rows in runs.items()}
        for tool, rows in runs.items():
            cells = [
                case,
                tool,
                str(len(rows)),
                f"{rows['cpu_seconds'].median():.0f}",
                f"{rows['compile'].max():.0f}",
            ]
            cells += [cell(rates[tool][name]) for name in ("slowest", "effect")]
            for name in ("slowest", "effect"):
                against = peer in rates and tool != peer
                cells.append(
                    cell(rates[tool][name] / rates[peer][name].median(), "x") if against else ""
                )
            if "like_for_like" in rows:
                cells[5] += f"; {cell(rates[tool]['like_for_like'])} on population means"
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
