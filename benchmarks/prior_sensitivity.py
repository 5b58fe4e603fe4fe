"""Power scaling against refits, and its warnings: python benchmarks/prior_sensitivity.py.

`refits` compares the rates that one fit gives with fits at powers of a half and of two. `clinics`
counts the warnings by the number of clinics, and `sound` on generated trials with a right model and
default priors. Name some of the three to run only those. This measures; it sets no goal.
"""

import collections
import random
import sys
import time
import warnings
import zlib

import numpy as np
import pandas as pd
from generated import verdict
from generated.analysis import model_of, visits_table
from generated.choices import faults, plans, refusals
from generated.world import World

import stanmm as sm
from stanmm.diagnostics.evidence import Evidence
from stanmm.diagnostics.power_scaling import Quantity
from stanmm.diagnostics.prior_sensitivity import PRIORS, PriorSensitivity

RUN = {"seed": 1, "chains": 2, "cores": 1, "engine": "embedded", "progress": False}
LAYOUT = {"subject": "id", "time": "month", "arm": "arm", "reference": "uc"}
SOUND_TRIALS, TRIALS_OF_CLINICS = 30, 10


def cluster_trial(clinics: int, seed: int) -> pd.DataFrame:
    """Simulated: 12 subjects a clinic with two visits each, and a clinics' SD of 0.35."""
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(12 * clinics), 2)
    clinic = subject // 12
    y = 0.5 * (clinic % 2) + rng.normal(0, 0.35, clinics)[clinic]
    y += rng.normal(0, 0.7, 12 * clinics)[subject] + rng.normal(0, 0.7, len(subject))
    columns = {"id": subject, "clinic": clinic, "month": np.resize([3, 6], len(subject)), "y": y}
    return pd.DataFrame(columns | {"arm": np.where(clinic % 2, "tx", "uc")})


def effect_of(fit: sm.Fit) -> np.ndarray:
    return list(fit._tables.contrast_draws().values())[-1]


def scaled_fit(group: str, power: float) -> sm.Fit:
    """A normal prior to a power is another. Copies of each subject raise their likelihood."""
    data, narrower = cluster_trial(4, 0), collections.defaultdict(lambda: 1, {group: power**-0.5})
    copies = round(2 * (power if group == "likelihood" else 1))
    data = pd.concat([data.assign(id=data["id"] + 1000 * copy) for copy in range(copies)])
    width = narrower["coefficients"]
    return sm.Model(
        "y ~ arm",
        sm.SubjectEffects(sd="half_normal(1)"),
        sm.Session("clinic", sd=f"half_normal({0.5 * narrower['sd[clinic]']})"),
        coefficients={"Intercept": f"normal(0, {3 * width})", "arm[T.tx]": f"normal(0, {width})"},
        residual_sd="half_normal(1)",
        **LAYOUT,
    ).fit(data, draws=10000, **RUN)


def refits() -> None:
    fit, rows = scaled_fit("", 1), []
    found, effect = PriorSensitivity(fit), Quantity(effect_of(fit))
    for group in ("sd[clinic]", "coefficients", "likelihood"):
        factor = found.groups.get(group, found.likelihood)
        half, twice = (effect_of(scaled_fit(group, power)) for power in (0.5, 2))
        refitted = {
            "shift by refits": (twice.mean() - half.mean()) / effect.draws.std() / 2,
            "sd_change by refits": np.log(twice.std() / half.std()) / 2,
        }
        own = {"scaled": group, "distance": factor.distance(effect.draws)}
        rows.append(own | vars(effect.response(factor)) | refitted)
    print(pd.DataFrame(rows).round(3).to_string(index=False), "\n", flush=True)


def clinics() -> None:
    model = sm.Model("y ~ arm", sm.SubjectEffects(), sm.Session("clinic"), **LAYOUT)
    for count in (4, 6, 8, 12):
        fits = [model.fit(cluster_trial(count, seed), **RUN) for seed in range(TRIALS_OF_CLINICS)]
        results = collections.Counter(fit.checks().loc["priors", "result"] for fit in fits)
        largest = max(fit.prior_sensitivity()["prior"].max() for fit in fits)
        print(f"{count} clinics: {dict(results)}; `prior` at most {largest:.3f}", flush=True)


def sound(seed: int = 1) -> None:
    right = [plan for plan in plans(seed) if not (faults(plan) or refusals(plan))]
    right = [plan for plan in right if plan.family != "fractional"]
    results, seconds = collections.Counter[str](), []
    for plan in random.Random(seed).sample(right, SOUND_TRIALS):
        rng = np.random.default_rng([seed, zlib.crc32(repr(tuple(plan)).encode())])
        world = World.drawn(plan, rng)
        try:
            fit = model_of(world).fit(visits_table(world, rng), seed=1, **verdict.SAMPLER)
        except sm.InputError:
            results["refused"] += 1
            continue
        began = time.process_time()
        found = PRIORS(Evidence(fit))
        seconds.append(time.process_time() - began)
        results[found.result] += 1
        print(", ".join(plan), found.result, found.not_made, *found.warnings, flush=True)
    print(f"{dict(results)}; the check took {np.median(seconds):.3f} CPU seconds at the median")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sm.FitWarning)
    parts = {part.__name__: part for part in (refits, clinics, sound)}
    for name in sys.argv[1:] or parts:
        parts[name]()
