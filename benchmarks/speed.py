"""CPU time to an ESS of 400, beside each installed peer: python benchmarks/speed.py [CASE ...].

stanmm's time is that of a whole default `stanmm fit`, report included. A peer's is that of one run,
scaled to the ESS of its slowest quantity. Compiling is left out, for CmdStan and for brms.
"""

import argparse
import functools
import shutil
import subprocess
from pathlib import Path

import pandas as pd
from cases import PEERS, folder_of, model_of
from measure import OUT, fit_command, remembered, timed

import stanmm as sm
from stanmm.engines import ENGINES
from stanmm.posterior.arviz_adapter import ess

R_PACKAGES = {"growcurves": "growcurves", "jags": "rjags", "brms": "brms", "mmrm": "brms"}
GOAL = 400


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
    if engine == "cmdstan":
        timed([*command, "--warmup", 0, "--draws", 4, "--chains", 1])
    result, fit = timed(command), sm.load(out)
    effect = fit.effects()["ess_bulk"].min()
    return result | {"slowest": min(fit.summary()["ess_bulk"].min(), effect), "effect": effect}


def run_peer(case: str, seed: int) -> dict[str, float]:
    peer, key = PEERS[case], f"{case}-{PEERS[case]}-{seed}"
    script, draws = Path(__file__).parent / "peers" / f"{peer}.R", OUT / f"{key}.csv"
    first = case if peer == "growcurves" else folder_of(case)
    result = remembered(key, lambda: timed(["Rscript", script, first, seed, draws]))
    table = pd.read_csv(draws)
    chains = table.pop("chain").nunique()
    sizes = table.apply(lambda column: ess(column.to_numpy().reshape(chains, -1)))
    if sizes.index.str.startswith("population").any():
        sizes = sizes.iloc[3:]  # the intercept and time terms, which its DP's mean confounds
    if (compiling := Path(f"{draws}.compile")).exists():
        result["cpu_seconds"] -= float(compiling.read_text())
    if (sampling := Path(f"{draws}.sampling")).exists():
        result["cpu_seconds"] = float(sampling.read_text())
    return result | {"slowest": sizes.min(), "effect": sizes.filter(like="effect").min()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(PEERS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument(
        "--engines", nargs="*", default=[n for n, e in ENGINES.items() if e.status()[0]]
    )
    arguments = parser.parse_args()
    print("| model | tool | CPU s of a run | least ESS | ESS of the effect | CPU s to 400 |")
    print("| --- " * 6 + "|")
    for case in arguments.cases:
        runs, peer = {}, PEERS[case]
        if installed(peer):
            runs[R_PACKAGES[peer]] = pd.Series(run_peer(case, 1))
        for engine in arguments.engines:
            measure = functools.partial(run_stanmm, case, engine)
            seeds = range(1, arguments.seeds + 1)
            runs[engine] = pd.DataFrame(
                [remembered(f"{case}-{engine}-{s}", functools.partial(measure, s)) for s in seeds]
            ).median()
        for tool, run in runs.items():
            scale = GOAL / run["slowest"]
            needed = run["cpu_seconds"] * (max(scale, 1) if tool in ENGINES else scale)
            cells = [f"{v:,.0f}" for v in (*run[["cpu_seconds", "slowest", "effect"]], needed)]
            print(f"| `{case}` | {tool} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
