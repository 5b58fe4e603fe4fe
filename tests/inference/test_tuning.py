"""A fit reads its design and leaves it as it was. What it decides is in its `Tuning`."""

import dataclasses
import functools

import numpy as np
import pytest
import small

from stanmm.inference.fitting import fit_design
from stanmm.inference.starts import _variance
from stanmm.inference.tuning import tune
from stanmm.stan.program import Program

SHORT = {"engine": "embedded", "chains": 3, "warmup": 8, "draws": 4, "max_depth": 2, "cores": 1}


def state(value, path="design", found=None, seen=None):
    """Every number, text and array within stanmm's objects, by the path that reaches it."""
    found, seen = ({}, set()) if found is None else (found, seen)
    if isinstance(value, np.ndarray):
        found[path] = repr(value.tolist())
    elif isinstance(value, str | int | float | np.generic | None):
        found[path] = repr(value)
    elif isinstance(value, dict | list | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            state(item, f"{path}[{key}]", found, seen)
    elif type(value).__module__.startswith("stanmm") and id(value) not in seen:
        seen.add(id(value))
        for name, item in vars(value).items():
            if not isinstance(getattr(type(value), name, None), functools.cached_property):
                state(item, f"{path}.{name}", found, seen)
    return found


@pytest.mark.parametrize("case", ["iid-vector-growcurves", "covering-two_part", "ddp-iid"])
def test_fitting_leaves_a_design_as_it_was(case):
    terms, settings = small.CASES[case]
    design = small.design(*terms, **settings, **SHORT)
    before = state(design)
    assert any(path.endswith("rough_sd") for path in before)
    fit = fit_design(design)
    assert state(design) == before
    assert design.model.sampler.seed is None
    assert fit.model.sampler.seed == fit.info["seed"]
    assert fit.info["swept"] == (case == "iid-vector-growcurves")


def test_the_steps_of_an_sd_ignore_its_tail_towards_zero():
    z = np.random.default_rng(0).normal(size=100_000)
    assert _variance("real", "<lower=0>", np.exp(3 + z / 20)) == pytest.approx(1 / 400, rel=0.03)
    # The log of a half-normal variable has a variance of 1.23.
    assert _variance("real", "<lower=0>", np.abs(z)) == pytest.approx(1 - 2 / np.pi, rel=0.03)


def test_a_tuning_is_frozen_and_leaves_open_what_rounds_decide():
    tuning = tune(Program(small.design(small.normal(), seed=3)))
    with pytest.raises(dataclasses.FrozenInstanceError):
        tuning.guarded = False
    assert (tuning.sampler.draws, tuning.sampler.target_accept) == (500, 0.8)
    settled = tuning.settled
    assert (settled.seed, settled.warmup, settled.draws, settled.target_accept) == (
        3,
        300,
        None,
        None,
    )
