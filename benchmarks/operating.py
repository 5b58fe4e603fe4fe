"""Operating characteristics: python benchmarks/operating.py [--replicates N] [SCENARIO ...].

The exit status is 1 if a bias reaches a quarter of the estimates' SD, a coverage is below 90%,
a fit fails, or a right model is said to disagree with the direct estimate in 10% of its fits.
With 100 trials, one row or another would miss by chance in about one run of three. So a row that
misses goes on to four times as many, and is judged on them all.
"""

import argparse
import sys
from typing import Any

import everyday
import scenarios
from measure import OUT

import stanmm as sm

STUDY = scenarios.STUDY | everyday.STUDY
SAMPLER = {"chains": 1, "warmup": 150, "draws": 400, "engine": "embedded"}
MORE = 4


def meets(row: Any) -> bool:
    quiet = row.disagreed < 0.1 * row.replicates or "right" not in row.scenario
    return (
        abs(row.bias) < 0.25 * row.empirical_sd and row.coverage >= 0.9 and not row.failed and quiet
    )


def study(name: str, model: str, replicates: int, workers: int) -> Any:
    """The row of results for one model on one scenario."""
    scenario, models = STUDY[name]
    results = sm.simulation_study(
        {name: scenario},
        {model: models[model]},
        replicates,
        out=OUT / "operating",
        workers=workers,
        progress=False,
        **SAMPLER,
    )
    (row,) = results.table().itertuples()
    return row


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(STUDY))
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--workers", type=int, default=2)
    arguments, missed = parser.parse_args(), False
    print(
        "| trial | model | trials | true effect | bias / SD | posterior SD / SD | coverage | "
        "disagrees | result |\n" + "| --- " * 9 + "|"
    )
    for name in arguments.scenarios:
        for model in STUDY[name][1]:
            row = study(name, model, arguments.replicates, arguments.workers)
            if not meets(row):
                row = study(name, model, MORE * arguments.replicates, arguments.workers)
            missed |= not meets(row)
            print(
                f"| {name} | {model} | {row.replicates} | {row.truth:.3g} | "
                f"{row.bias / row.empirical_sd:.2f} | {row.posterior_sd / row.empirical_sd:.2f} | "
                f"{row.coverage:.0%} | {row.disagreed / row.replicates:.0%} | "
                f"{'meets' if meets(row) else 'misses'} |",
                flush=True,
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
