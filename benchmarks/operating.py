"""Operating characteristics: python benchmarks/operating.py [--replicates N] [SCENARIO ...].

The exit status is 1 if a bias reaches a quarter of the estimates' SD, a coverage is below 90%,
a fit fails, or a right model is said to disagree with the direct estimate in 10% of its fits.
"""

import argparse
import sys

import everyday
import scenarios
from measure import OUT

import stanmm as sm

STUDY = scenarios.STUDY | everyday.STUDY
SAMPLER = {"chains": 1, "warmup": 150, "draws": 400, "engine": "embedded"}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(STUDY))
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--workers", type=int, default=2)
    arguments, missed = parser.parse_args(), False
    print(
        "| trial | model | true effect | bias / SD | posterior SD / SD | coverage | "
        "disagrees | result |"
    )
    print("| --- " * 8 + "|")
    for name in arguments.scenarios:
        scenario, models = STUDY[name]
        results = sm.simulation_study(
            {name: scenario},
            models,
            arguments.replicates,
            out=OUT / "operating",
            workers=arguments.workers,
            progress=False,
            **SAMPLER,
        )
        for row in results.table().itertuples():
            bias, alarms = row.bias / row.empirical_sd, row.disagreed / row.replicates
            good = abs(bias) < 0.25 and row.coverage >= 0.9 and not row.failed
            good &= alarms < 0.1 or "right" not in name
            missed |= not good
            print(
                f"| {name} | {row.model} | {row.truth:.3g} | {bias:.2f} | "
                f"{row.posterior_sd / row.empirical_sd:.2f} | {row.coverage:.0%} | {alarms:.0%} | "
                f"{'meets' if good else 'misses'} |",
                flush=True,
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
