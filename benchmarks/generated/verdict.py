"""Fits one generated trial, and says how it ended."""

import re
import warnings
import zlib

import numpy as np

import stanmm as sm
from generated.analysis import model_of, reported, visits_table
from generated.choices import Plan, faults, refusals
from generated.world import World

SAMPLER = {"chains": 1, "warmup": 150, "draws": 400, "engine": "embedded", "progress": False}
# Chains this short are warned of as a matter of course. `defaults.py` covers those checks.
OF_SHORT_CHAINS = re.compile("R-hat|effective draws|diverged|cut short|truncation|chains dis")
FURTHEST = 3.3  # in SDs: 1 in 1,000 right estimates lies further from the truth
# The reported SD over the true one. An SD estimated from 12 clinics is under 0.45 of the truth in
# 1 trial of 250, and one from 8 groups rightly gives a wide posterior.
SD_RATIOS, SD_RATIOS_WITH_ELEMENTS = (0.6, 1.7), (0.45, 2.2)

RIGHT, WARNED, REFUSED = "right", "warned, with the right cause", "refused by name"
FALSE_ALARM, OTHER_CAUSE = "right, but warned of something else", "wrong, with another cause named"
SILENT, BROKEN = "wrong in silence", "refused without cause, or not refused"


def judge(plan: Plan, seed: int, chain_seed: int = 1) -> dict:
    rng = np.random.default_rng([seed, zlib.crc32(repr(tuple(plan)).encode())])
    world, expected = World.drawn(plan, rng), refusals(plan)
    record = plan._asdict() | {"sound": not faults(plan)}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sm.FitWarning)
            fit = model_of(world).fit(visits_table(world, rng), seed=chain_seed, **SAMPLER)
            estimate, lower, upper = reported(fit, world)
    except sm.InputError as error:
        expected += ["needs means above zero"] * (plan.family in ("gaussian", "student_t"))
        named = any(re.search(words, str(error)) for words in expected)
        return record | {"verdict": REFUSED if named else BROKEN, "said": [str(error)]}
    if expected:
        return record | {"verdict": BROKEN, "said": [f"not refused for {expected}"]}
    truth, true_sd = world.truth()
    sd = (upper - lower) / 3.92
    z = 1.96 * (estimate - truth) / (estimate - lower if truth < estimate else upper - estimate)
    said = [text for text in fit.warnings if not OF_SHORT_CHAINS.search(text)]
    least, most = SD_RATIOS_WITH_ELEMENTS if plan.has_elements else SD_RATIOS
    right = abs(z) < FURTHEST and least < sd / true_sd < most
    # A right model can be left too wide by a few clinics, and should say so.
    causes = faults(plan) + ["say little about the SD|pattern mixture extends"] * int(
        sd / true_sd > most
    )
    if any(re.search(words, text) for words in causes for text in said):
        verdict = WARNED
    elif said:
        verdict = FALSE_ALARM if right else OTHER_CAUSE
    else:
        verdict = RIGHT if right else SILENT
    figures = {"estimate": estimate, "truth": truth, "z": z, "sd_ratio": sd / true_sd}
    return record | {"verdict": verdict, "said": said} | {k: float(v) for k, v in figures.items()}
