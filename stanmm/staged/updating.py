"""Fits each new study and pools it with those before."""

import zlib
from dataclasses import replace

import numpy as np

from stanmm.diagnostics.before_sampling import check_design
from stanmm.errors import InputError
from stanmm.inference.fitting import fit_design
from stanmm.inference.journal import Journal
from stanmm.inference.progress import Progress
from stanmm.inference.tuning import new_seed
from stanmm.model.design import Design, OtherStudies
from stanmm.model.specification import Specification
from stanmm.posterior.posterior import Posterior
from stanmm.priors.carried import Belief
from stanmm.staged import pooling
from stanmm.staged.hierarchical import given_priors, hierarchical
from stanmm.staged.series import Series
from stanmm.staged.stage import Stage, levels_of_study, summarise
from stanmm.staged.studies import Levels, inferred_settings, levels_of, study_designs
from stanmm.terms.columns import in_span
from stanmm.terms.stages import Stages


def _pool(model: Specification, stages: list[Stage], seed: int) -> None:
    assert model.stages is not None
    if model.stages.pooling == "hierarchical":
        hierarchical(model, stages, seed)
    elif model.stages.pooling == "carry":
        pooling.carry(stages, model.stages)
    else:
        pooling.partition(stages)


def _carried(stages: list[Stage], settings: Stages, design: Design) -> Belief | None:
    """The earlier studies' posterior, over what they have in common with this one."""
    if settings.pooling != "carry" or not stages:
        return None
    belief = pooling.belief_after(stages[-1], settings.discount)
    apart = pooling.uncarried(stages, settings)
    if settings.intercepts == "own":
        apart |= set(levels_of_study(design))
    scales = {name for scale in design.carriable_scales() for name in scale.names()}
    apart |= set(stages[-1].scales) - scales
    names = [name for name in belief.names if name not in apart]
    return belief.over(names) if names else None


def _require_intercepts(settings: Stages, design: Design) -> None:
    if settings.pooling == "carry" and settings.intercepts == "own":
        levels, ones = levels_of_study(design), np.ones((len(design.trial.y), 1))
        for fixed in design.fixed:
            own = fixed.X[:, np.isin(fixed.names, levels)]
            if in_span(ones, fixed.X)[0] and not (own.size and in_span(ones, own)[0]):
                design.trial.cautions.append(
                    "The formula has no intercept of its own, so carry takes the studies' levels "
                    "as common, which can bias the effect. Remove the 0 + from the formula."
                )


def _earlier(
    model: Specification, previous: Posterior | Series | None, seed: int
) -> tuple[list[Stage], Levels]:
    if previous is None:
        return [], {}
    assert model.stages is not None
    theirs, ours = previous.model.options, model.options
    same = "".join(theirs.formula.split()) == "".join(ours.formula.split())
    if not same or (theirs.family, theirs.amount) != (ours.family, ours.amount):
        raise InputError(
            f"The previous fit is of {theirs.formula} ({theirs.family}), so its coefficients mean "
            "something else. Use the same formula and family."
        )
    if isinstance(previous, Posterior):
        stages = [summarise("previous", previous, [])]
        _pool(model, stages, seed)
        return stages, levels_of(previous.design)
    for name in ("pooling", "time", "common_range"):
        before, now = getattr(previous.model.stages, name), getattr(model.stages, name)
        if before != now and None not in (before, now):
            raise InputError(f"The previous fit has {name} = {before!r}. Use the same here.")
    return list(previous.history), previous.levels


def fit_stages(
    model: Specification,
    previous: Posterior | Series | None,
    progress: Progress,
    journal: Journal | None = None,
) -> tuple[Specification, list[Stage], Levels]:
    """`model` holds its tables. `previous` is a fit of either kind to go on from, or None."""
    assert model.stages is not None
    if model.sampler.seed is None:
        model = model.replace(seed=new_seed())
    settings, seed = model.stages, model.sampler.seed
    assert settings is not None and seed is not None
    stages, levels = _earlier(model, previous, seed)
    done = [stage.study for stage in stages]
    designs, levels = study_designs(model, levels, done)
    for design in designs.values():
        check_design(design)
        if settings.pooling == "hierarchical":
            given_priors(model, [name for fixed in design.fixed for name in fixed.base])
    for number, (study, design) in enumerate(designs.items(), start=1):
        progress.say(f"Study {study} ({number} of {len(designs)}).")
        # A study's seed comes from its label, so its draws do not depend on the other studies.
        own_seed = int(
            np.random.SeedSequence([seed, zlib.crc32(study.encode())]).generate_state(1)[0] >> 1
        )
        left_out = [name for fixed in design.fixed for name in fixed.unidentified]
        belief = _carried(stages, settings, design)
        if belief and not model.options.bootstrap:
            assert design.other_studies is not None
            design = Design(
                design.model, OtherStudies(levels, design.other_studies.elsewhere, belief)
            )
        _require_intercepts(settings, design)
        design = design.with_sampler(replace(design.model.sampler, seed=own_seed))
        stages.append(summarise(study, fit_design(design, None, progress, journal), left_out))
        if belief and model.options.bootstrap:
            pooling.multiply(stages[-1], belief, np.random.default_rng([own_seed, 2]))
        _pool(model, stages, own_seed)
    spec = model.to_dict()
    spec["data"].pop("file", None)
    spec["stages"] = {k: v for k, v in spec["stages"].items() if k not in ("files", "previous")}
    spec["stages"] |= inferred_settings(model, done)
    return type(model).from_dict(spec), stages, levels
