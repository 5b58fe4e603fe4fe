"""Generated trials: python benchmarks/generated_trials.py [--seed N] [--workers N].

It fits trials that cover every pair of designs, outcomes, options and so on, and counts how they
end. The exit status is 1 if more are wrong in silence than chance allows, if a refusal is not as
the manual says, or if over 5% of the sound models are warned.
"""

import argparse
import functools
import sys

import pandas as pd
from generated import verdict
from generated.choices import Plan, plans
from measure import remembered
from scipy import stats

from stanmm.study.executors import on_processes

MOST_FALSE_ALARMS = 0.05
BY_CHANCE = 0.01  # the share of right results that the limits in `verdict` would call wrong


def stored(number: int, plan: Plan, seed: int) -> dict:
    key = f"generated-{seed}-{number}"
    return {"number": number} | remembered(key, functools.partial(verdict.judge, plan, seed))


def report(table: pd.DataFrame) -> bool:
    """Print the counts and the trials that need a look, and say whether the goals are met."""
    print(pd.crosstab(table["verdict"], table["sound"], margins=True).to_string(), "\n")
    silent = table[table["verdict"].isin([verdict.RIGHT, verdict.SILENT])]
    print(
        f"Of {len(silent)} with no warning, {(silent['z'].abs() < 1.96).mean():.1%} hold the "
        f"truth. Their errors over their SDs have an SD of {silent['z'].std():.2f}, and their SDs "
        f"are {silent['sd_ratio'].median():.2f} times the true ones at the median."
    )
    sound = table[table["sound"] & table["z"].notna()]
    alarms = sound["said"].map(bool)
    print(f"Of {len(sound)} sound models, {alarms.sum()} are warned ({alarms.mean():.1%}).\n")
    fine = [verdict.RIGHT, verdict.WARNED, verdict.REFUSED]
    for row in table[~table["verdict"].isin(fine)].to_dict("records"):
        choices = ", ".join(row[name] for name in Plan._fields)
        print(f"{row['number']}: {row['verdict']}: {choices}")
        print(f"  z {row['z']:.1f}, SD ratio {row['sd_ratio']:.2f}", *row["said"], sep="\n  ")
    missed = table["verdict"].isin([verdict.SILENT, verdict.OTHER_CAUSE]).sum()
    return bool(
        missed <= stats.binom.ppf(0.95, table["z"].count(), BY_CHANCE)
        and alarms.mean() <= MOST_FALSE_ALARMS
        and not (table["verdict"] == verdict.BROKEN).any()
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=2)
    arguments, rows = parser.parse_args(), []
    every = plans(arguments.seed)
    jobs = [functools.partial(stored, n, plan, arguments.seed) for n, plan in enumerate(every)]
    for index, row, error in on_processes(jobs, arguments.workers):
        crashed = {"number": index, "verdict": verdict.BROKEN, "sound": False, "said": [error]}
        rows.append(row or every[index]._asdict() | crashed)
    return int(not report(pd.DataFrame(rows).sort_values("number")))


if __name__ == "__main__":
    import generated_trials  # by name, so that the workers can find its functions

    sys.exit(generated_trials.main())
