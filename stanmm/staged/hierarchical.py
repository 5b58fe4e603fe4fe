"""Study effects around common means, from each study's posterior taken as normal."""

import numpy as np
from scipy import linalg

from stanmm.common.arrays import Array
from stanmm.common.files import shipped
from stanmm.engines import Request, start_engine
from stanmm.errors import InputError
from stanmm.model.specification import Specification
from stanmm.priors.coefficients import given_prior
from stanmm.priors.distribution import FOR_COEFFICIENT, Distribution, parse
from stanmm.staged.pooling import belief_after, every_coefficient
from stanmm.staged.stage import Stage
from stanmm.stan.program import as_json

BETWEEN_SHARE = 0.5
COMMON_WIDTH = 10


def program() -> str:
    return (shipped("stan_templates") / "hierarchical.stan").read_text(encoding="utf-8")


def given_priors(model: Specification, names: list[str]) -> dict[str, tuple[float, ...]]:
    """The user's priors on the common means."""
    given, found = model.options.coefficients, {}
    for name in names:
        part, _, rest = name.partition(".")
        short = rest if part in model.options.traits.part_names else name
        if text := given_prior(given, name, short):
            prior = parse("coefficients", text, FOR_COEFFICIENT)
            if prior.name != "normal":
                raise InputError(
                    'pooling = "hierarchical" takes only normal priors in coefficients.'
                )
            found[name] = prior.values
    return found


def stan_data(model: Specification, stages: list[Stage]) -> dict[str, Array]:
    assert model.stages is not None
    names = every_coefficient(stages)
    beliefs = [belief_after(stage, with_scales=False) for stage in stages if stage.coefficients]
    coefficient = np.array([names.index(name) for belief in beliefs for name in belief.names])
    estimate = np.concatenate([belief.mean for belief in beliefs])
    unit = np.array([np.mean([s.units[n] for s in stages if n in s.coefficients]) for n in names])
    guess = np.bincount(coefficient, estimate) / np.bincount(coefficient)
    centre = guess * [name.endswith("Intercept") for name in names]
    width = COMMON_WIDTH * np.maximum(unit, np.abs(guess - centre))
    for name, (mean, sd) in given_priors(model, names).items():
        centre[names.index(name)], width[names.index(name)] = mean, sd
    between = BETWEEN_SHARE * unit
    if model.stages.heterogeneity:
        between[:] = parse("heterogeneity", model.stages.heterogeneity, ["half_normal"]).values[0]
    return {
        "P": np.array(len(names)),
        "M": np.array(len(estimate)),
        "estimate": estimate,
        "covariance": linalg.block_diag(*(belief.covariance for belief in beliefs)),
        "coefficient": coefficient + 1,
        "common_guess": centre,
        "common_scale": width,
        "between_scale": between,
    }


def _draw_back(
    data: dict[str, Array], between: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Common means and study effects given each draw of the SDs, by Matheron's rule."""
    index, scale, V = data["coefficient"] - 1, data["common_scale"], data["covariance"]
    loading = np.diag(scale**2)[index]
    common = data["common_guess"] + scale * rng.normal(size=between.shape)
    own = between[:, index] * rng.normal(size=(len(between), len(index)))
    gap = (
        data["estimate"]
        - common[:, index]
        - own
        - rng.normal(size=own.shape) @ np.linalg.cholesky(V).T
    )
    shared = V + loading[:, index]
    weighted_gap = np.array(
        [
            np.linalg.solve(shared + np.diag(sd[index] ** 2), g)
            for sd, g in zip(between, gap, strict=True)
        ]
    )
    common += weighted_gap @ loading
    return common, common[:, index] + own + between[:, index] ** 2 * weighted_gap


def hierarchical(model: Specification, stages: list[Stage], seed: int) -> None:
    names, data, last, sampler = (
        every_coefficient(stages),
        stan_data(model, stages),
        stages[-1],
        model.sampler,
    )
    engine = start_engine(sampler.engine, program(), {k: as_json(v) for k, v in data.items()})
    rng = np.random.default_rng(seed)
    starts = [
        {"between": data["between_scale"] * rng.uniform(0.2, 1, len(names))}
        for _ in range(sampler.chains)
    ]
    request = Request(
        seed, sampler.chains, 300, sampler.draws or 1000, sampler.cores or 1, 0.9, starts=starts
    )
    run = engine.sample(request)
    shape = run.draws["between"].shape[:2]
    between = run.draws["between"].reshape(-1, len(names))
    common, effects = _draw_back(data, between, rng)
    new = common + between * rng.normal(size=common.shape)
    last.pooled = {name: common[:, j].reshape(shape) for j, name in enumerate(names)}
    columns = iter(effects.T)
    last.studies = {
        s.study: {n: next(columns).reshape(shape) for n in s.coefficients} for s in stages
    }
    last.extra = {f"sd[study:{name}]": between[:, j].reshape(shape) for j, name in enumerate(names)}
    last.extra |= {f"new_study[{name}]": new[:, j].reshape(shape) for j, name in enumerate(names)}
    for j, name in enumerate(names):
        mean, sd, between_sd = (
            data[k][j] for k in ("common_guess", "common_scale", "between_scale")
        )
        last.pooling_priors[name] = str(Distribution("normal", (mean, sd)))
        last.pooling_priors[f"sd[study:{name}]"] = str(Distribution("half_normal", (between_sd,)))
    if diverged := int(run.statistics["diverging"].sum()):
        text = (
            f"In the pooling step, {diverged} of {run.statistics['diverging'].size} transitions "
            "diverged. That step is of all the studies so far, and not of this one alone. If there "
            "are more than a few, the SD between studies may be off: give heterogeneity in "
            "[stages] a narrower prior."
        )
        last.warnings = [*last.warnings, text]
