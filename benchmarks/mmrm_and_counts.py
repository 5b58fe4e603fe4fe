"""Default fits of large MMRMs and of counts: python benchmarks/mmrm_and_counts.py [CASE ...].

All the trials are simulated. `--checkout FOLDER` measures another copy of the source.
"""

import argparse
import functools
from pathlib import Path

import numpy as np
import pandas as pd
from measure import OUT, fit_command, remembered, timed

import stanmm as sm

LAYOUT = {"subject": "id", "time": "visit", "arm": "arm"}


def rows_of(y: np.ndarray, **by_subject: np.ndarray) -> pd.DataFrame:
    subject, visit = np.indices(y.shape).reshape(2, -1)
    columns = {name: values[subject] for name, values in by_subject.items()}
    arm = np.where(subject % 2, "drug", "control")
    return pd.DataFrame({"id": subject, "arm": arm, "visit": visit, "y": y.ravel(), **columns})


def correlated(subjects: int) -> sm.Model:
    """Ten visits with correlations from 0.5 to 0.85. Each loses 3% for good, and 8% miss it."""
    rng, visit = np.random.default_rng(0), np.arange(10)
    correlation = 0.5 + 0.5 * 0.7 ** np.abs(visit[:, None] - visit)
    base = rng.normal(size=subjects)
    y = rng.multivariate_normal(0 * visit, correlation, subjects) * (2 + visit / 5)
    y += base[:, None] - np.outer(np.arange(subjects) % 2, visit / 10)
    gone = np.maximum.accumulate(rng.random(y.shape) < 0.03 * (visit > 0), axis=1)
    y[gone | (rng.random(y.shape) < 0.08)] = np.nan
    free, rows = sm.Residual("unstructured"), rows_of(y, base=base)
    return sm.Model("y ~ base + arm * C(visit)", free, file=rows, **LAYOUT)


def counts(mean: float, effects: str, family: str = "poisson") -> sm.Model:
    """200 subjects at five visits. Levels have an SD of 0.5, and any slopes one of 0.1."""
    rng, visit, subjects = np.random.default_rng(0), np.arange(5), 200
    slope = rng.normal(-0.05 * (np.arange(subjects) % 2), 0.1 * ("visit" in effects))
    rate = mean * np.exp(rng.normal(0, 0.5, (subjects, 1)) + np.outer(slope, visit))
    rate *= rng.gamma(100, 1 / 100, rate.shape) if family == "negative_binomial" else 1
    formula = f"y ~ arm * visit + ({effects} | id)"
    return sm.Model(formula, family=family, file=rows_of(rng.poisson(rate)), **LAYOUT)


CASES = {
    "correlated": functools.partial(correlated, 1000),
    "correlated_10_times": functools.partial(correlated, 10_000),
    "poisson_300": functools.partial(counts, 300, "1"),
    "poisson_300_slopes": functools.partial(counts, 300, "1 + visit"),
    "negative_binomial_300_slopes": functools.partial(
        counts, 300, "1 + visit", "negative_binomial"
    ),
    "poisson_5": functools.partial(counts, 5, "1"),
    "poisson_1": functools.partial(counts, 1, "1"),
}


def run(case: str, engine: str, seed: int, checkout: Path) -> dict[str, float]:
    spec, out = OUT / "specs" / f"{case}.toml", OUT / f"{case}-{checkout.name}-{engine}-{seed}"
    CASES[case]().to_toml(spec)
    command = ["env", "-C", checkout, *fit_command(spec, out, engine, seed)]
    if engine == "cmdstan":  # compiles the program
        timed([*command, "--warmup", 0, "--draws", 4, "--chains", 1])
    result, fit = timed(command), sm.load(out)
    table, effects = fit.summary(), fit.effects()
    return result | {
        "draws": fit.info["iterations"],
        "ess": table["ess_bulk"].min(),
        "r_hat": table["r_hat"].max(),
        "divergent": int(fit.statistics["diverging"].sum()),
        "effect": effects["mean"].iloc[-1],
        "sd": effects["sd"].iloc[-1],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--engine", default="embedded")
    parser.add_argument("--checkout", type=Path, default=Path(__file__).parents[1])
    given, found = parser.parse_args(), {}
    checkout = given.checkout.resolve()
    for case in given.cases:
        for seed in range(1, given.seeds + 1):
            measure = functools.partial(run, case, given.engine, seed, checkout)
            key = f"{case}-{checkout.name}-{given.engine}-{seed}"
            found[case, f"seed {seed}"] = remembered(key, measure)
    print(pd.DataFrame(found).T.round(3).to_string(na_rep=""))


if __name__ == "__main__":
    main()
