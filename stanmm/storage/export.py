"""A fit's draws for use elsewhere: all of them for ArviZ, or those that describe no subject."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from stanmm.common.arrays import Array
from stanmm.estimand.words import estimand_lines
from stanmm.posterior.posterior import Posterior
from stanmm.posterior.predict import Predictor
from stanmm.storage.netcdf import Groups, arviz_groups

MOST_REPLICATES = 1000  # plot_ppc draws a curve for each


def _stacked(name: str, dim: str, quantities: Mapping[str, Array]) -> xr.Dataset:
    if not quantities:
        return xr.Dataset()
    draws = np.stack(list(quantities.values()), axis=2)
    coords = {"chain": range(len(draws)), "draw": range(draws.shape[1]), dim: list(quantities)}
    return xr.Dataset({name: (tuple(coords), draws)}, coords)


def _effects(fit: Posterior) -> xr.Dataset:
    group = _stacked("treatment_effect", "contrast", fit._tables.labelled_draws())
    for variable in group.data_vars.values():
        variable.attrs["estimand"] = " ".join(estimand_lines(fit.design))
    return group


def _replicates(fit: Posterior, observed: xr.DataArray) -> xr.Dataset:
    """Of the trial's own subjects, from evenly spaced draws of each chain."""
    places = fit.by_chain(np.arange(len(fit.draws["log_likelihood"])))
    places = places[:, :: -(-places.size // MOST_REPLICATES)]
    predictor = Predictor(fit.design, fit.design.trial.frame, np.random.default_rng(0))
    values = predictor({name: v[places.ravel()] for name, v in fit.draws.items()})
    values = fit.design.trial.recorded(values)
    coords = {"chain": range(fit.chains), "draw": places[0], "row": observed["row"].to_numpy()}
    values = values.reshape(*places.shape, -1).astype(observed.dtype)
    return xr.Dataset({"y": (tuple(coords), values)}, coords)


def exported_groups(fit: Posterior) -> Groups:
    groups = arviz_groups(fit)
    groups["posterior"] = _effects(fit).assign(groups["posterior"])
    if fit.design.family.has_likelihood:
        groups["posterior_predictive"] = _replicates(fit, groups["observed_data"]["y"])
    return groups


def reported_groups(fit: Posterior) -> Groups:
    """The draws behind the summary and the effects, and nothing by subject or by row."""
    return {"posterior": _effects(fit).assign(_stacked("summary", "name", fit.quantities))}
