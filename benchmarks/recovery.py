"""Do the acupuncture bands hold the true curves? python benchmarks/recovery.py normal|dp [N].

It fits N simulated trials, and counts the true values inside their 95% intervals.
"""

import functools
import sys

import pandas as pd
from measure import remembered

import stanmm as sm
from stanmm.common.files import shipped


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


def main(prior: str, trials: int) -> None:
    rows = [
        remembered(f"recovery-{prior}-{seed}", functools.partial(acupuncture, prior, seed))
        for seed in range(1, trials + 1)
    ]
    print(pd.DataFrame(rows).agg(["mean", "sem"]).round(3).to_string())


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 10)
