"""Every family and term gives a new trial with the effect that was asked for, or is refused."""

import numpy as np
import pandas as pd
import pytest
import small

import stanmm as sm
from stanmm.diagnostics.before_sampling import check_design
from stanmm.model.design import Design
from stanmm.posterior.planning.luck import Luck
from stanmm.posterior.planning.outcomes import draw_outcomes
from stanmm.posterior.planning.trials import TrialMaker
from stanmm.priors.scale import Scale
from stanmm.terms.elements import Elements
from stanmm.terms.fixed import Fixed

QUICK = ["covering-two_part", "covering-ddp", "bym-edges", "fractional-none"]
CASES = [pytest.param(c, 0.15, marks=() if c in QUICK else pytest.mark.slow) for c in small.CASES]
CASES += [("bernoulli-dp", 0.0), pytest.param("ddp-two_part", 0.0, marks=pytest.mark.slow)]
DRAWS = 4


def unsampled(design):
    """A fit with made-up draws, whose arms differ and whose outcomes are not wild."""
    rng, draws = np.random.default_rng(0), {}
    for one in design.components():
        if isinstance(one, Fixed):
            spread = 0.1 * one.part.unit / np.maximum(np.abs(one.X).max(axis=0), 1)
            draws[one.stem] = rng.normal(0, spread, (DRAWS, len(spread)))
            draws[one.stem][:, 0] += one.part.centre
        elif not len(getattr(one, "levels", [[]])[0]):  # free levels have a flat prior
            drawn = one.draw_prior(draws, DRAWS, rng)
            if isinstance(one, Scale):
                drawn[one.sd] = 0 * drawn[one.sd] + (0.7 if one.sd == "sigma" else 0.07)
            draws |= drawn
        if isinstance(one, Elements):
            shape = (DRAWS, len(one.graph), len(one.uses))[: 2 + one.vector]
            draws[f"{one.stem}_effect"] = np.full(shape, 50.0)  # which must not reach a new trial
    return sm.Fit(design, draws, {}, "", {}, {})


@pytest.mark.parametrize(("case", "effect"), CASES)
def test_a_new_trial_has_the_effect_and_the_same_model_reads_it(case, effect):
    design = small.design_of(case)
    if not design.family.has_likelihood:
        with pytest.raises(sm.InputError, match="fractional family models the mean alone"):
            sm.Fit(design, {"beta": np.zeros((DRAWS, 1))}, {}, "", {}, {}).simulate()
        return
    maker = TrialMaker(unsampled(design), False, None, None, None).with_effect(effect)
    assert maker.effects() == pytest.approx([effect], abs=1e-5)

    trial = maker.draw(60, None, 1, Luck(design, maker.target))
    new = Design(trial.model.loaded())
    check_design(new)
    assert np.bincount(new.trial.arm).tolist() == [30, 30]
    assert not set(new.trial.subjects) & set(design.trial.subjects)
    assert new.censored is None or design.censored
    assert all(type(a) is type(b) for a, b in zip(new.terms, design.terms, strict=False))
    for before, after in zip(design.elements, new.elements, strict=True):
        assert len(after.graph) > 3 * (before.weights.sum(axis=0) > 0).sum()
        assert not set(after.graph.labels) & set(before.graph.labels)
        assert after.weights.sum() == pytest.approx(5 * before.weights.sum())

    # The raw means of many trials in which everyone is seen at the last time, in either arm.
    if any(bound.by_visit for bound in design.elements):
        return  # these rooms change with the visit, so moving a row would not keep the design
    rng = np.random.default_rng(2)
    recruits = maker.recruitment.draw(12, None, rng)
    first = maker.recruitment.rows(recruits, rng).drop_duplicates("_new").assign(_y=0.0)
    ages = design.trial.frame.drop_duplicates("_subject")["age"].to_numpy()
    first = first.iloc[np.repeat(range(12), 12)].assign(age=np.tile(ages, 12), _new=range(144))
    exposures = design.trial.frame["_trials"].quantile((np.arange(12) + 0.5) / 12)
    first["_trials"] = np.tile(exposures, 12)  # a hurdle's rate depends on them
    rows = design.trial.at(first, maker.target.time)
    rows = pd.concat([first, rows]) if design.paths else rows  # a path needs its start
    y = draw_outcomes(design, maker.draws, rows, np.zeros(len(rows)), 2000, rng)[:, -144:]
    y, treated = y / first["_trials"].to_numpy(), first["_arm"].to_numpy() == 1
    gaps = y[:, treated].mean(axis=1) - y[:, ~treated].mean(axis=1)
    assert gaps.mean() == pytest.approx(effect, abs=4.5 * gaps.std() / len(gaps) ** 0.5)
