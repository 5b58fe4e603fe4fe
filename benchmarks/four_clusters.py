"""Coverage of the defaults on four clusters: python benchmarks/four_clusters.py [TRIALS].

The design is that of Savitsky and Paddock (2013), in which each cluster of clients has module
effects of its own. Both models have default priors, and give all clusters the same module effects.
Only the treated attend modules, so no model can tell the mean of the modules drawn from the
treatment. Coverage is therefore given of two truths: the effect over new modules, and that effect
plus the mean of those drawn. This measures; it sets no goal.
"""

import functools
import sys
from dataclasses import replace

from cases import GROWTH, growth_model
from ddp import modules_mean
from measure import OUT
from operating import SAMPLER

import stanmm as sm

FORMULAS = {"modules shift the level": "1", "modules change the curve": GROWTH}


def scenario(seed: int) -> sm.simulate.Simulated:
    """The effect at month 6 has two names, so that one fit is scored against both truths."""
    trial = sm.simulate.clustered_trial(seed)
    new = trial.truth["cbt - uc at 6"]
    drawn = new + modules_mean(seed)["effect at 6"]
    return replace(trial, truth={"cbt - uc at 6": new, "cbt - uc at 6 (mean)": drawn})


def model(formula: str, trial: sm.simulate.Simulated) -> sm.Model:
    modules = sm.Membership(trial.attendance, "module", "car", formula=formula)
    return growth_model(sm.SubjectEffects(GROWTH, "dp"), modules, times=[6])


def main(trials: int) -> int:
    models = {name: functools.partial(model, formula) for name, formula in FORMULAS.items()}
    results = sm.simulation_study(
        {"four clusters": scenario}, models, trials, out=OUT / "four", progress=False, **SAMPLER
    )
    table = results.table()
    table["name"] = table["name"].str.endswith(")").map({False: "new modules", True: "as drawn"})
    shown = ["model", "name", "replicates", "bias", "empirical_sd", "posterior_sd", "coverage"]
    print(table[[*shown, "disagreed"]].round(2).to_string(index=False))
    return int(len(results.failures) > 0)


if __name__ == "__main__":
    import four_clusters  # by name, so that the workers can find its functions

    sys.exit(four_clusters.main(int(sys.argv[1]) if len(sys.argv) > 1 else 30))
