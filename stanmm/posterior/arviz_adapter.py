"""The one place that knows ArviZ 0.x from ArviZ 1.x."""

import contextlib
import functools
import tempfile
import warnings
from typing import Any, Protocol

import numpy as np
import xarray as xr
from scipy import special

from stanmm.common.arrays import Array


class Container(Protocol):
    """InferenceData or a DataTree: groups by name, as items or as attributes."""

    def __getitem__(self, group: str) -> xr.Dataset: ...

    def __getattr__(self, name: str) -> Any: ...


@functools.cache
def load_arviz() -> Any:
    """Import ArviZ. Version 0.23 then writes a note in the user's cache, and fails if it cannot."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            import arviz
        except OSError:
            from unittest.mock import patch

            with (
                tempfile.TemporaryDirectory() as folder,
                patch("platformdirs.user_cache_dir", return_value=folder),
            ):
                import arviz
    return arviz


def _legacy() -> bool:
    return bool(load_arviz().__version__.startswith("0."))


def _arrays() -> Any:
    from arviz_stats.base import array_stats

    return array_stats


def ess(draws: Array, method: str = "bulk") -> float:
    """Effective sample size of [chain, draw]; NaN for a constant."""
    if not np.ptp(draws) > 0:
        return np.nan
    draws = draws / np.ptp(draws)
    if _legacy():
        return float(load_arviz().ess(draws, method=method))
    return float(
        _arrays().ess(draws, method=method, prob=(0.05, 0.95) if method == "tail" else None)
    )


def r_hat(draws: Array) -> float:
    """Rank-normalised split R-hat of [chain, draw]. One chain is compared by its halves."""
    if len(draws) == 1:
        draws = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1)
    if not np.ptp(draws) > 0 or draws.shape[1] < 4:
        return np.nan
    with np.errstate(all="ignore"):
        return float(load_arviz().rhat(draws) if _legacy() else _arrays().rhat(draws))


def shortest_interval(draws: Array) -> tuple[float, float]:
    """The shortest interval that holds 95% of the draws: the highest density interval."""
    flat = np.asarray(draws, dtype=float).ravel()
    # ArviZ spans floor(share * n) + 1 draws, which at a share of 0.95 can be one more than needed.
    share = (np.ceil(0.95 * len(flat)) - 0.5) / len(flat)
    lower, upper = (
        load_arviz().hdi(flat, hdi_prob=share) if _legacy() else _arrays().hdi(flat, share)
    )
    return float(lower), float(upper)


def loo_weights(log_likelihood: Array) -> tuple[Array, Array]:
    """Pareto-smoothed log weights for leaving out each row of [unit, draw], and Pareto k."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if _legacy():
            return load_arviz().psislw(-log_likelihood)
        with contextlib.suppress(ValueError):  # too few draws, or none that differ, to fit a tail
            return _arrays().psislw(log_likelihood)
    return special.log_softmax(-log_likelihood, axis=1), np.full(len(log_likelihood), np.inf)


def power_scale_sense(draws: Array, lower: Array, upper: Array, power: float) -> float:
    """What `psens` gives, from flat draws and their weights at 1 / `power` and at `power`."""
    if _legacy():
        from arviz.stats.stats import _powerscale_sens  # `psens` takes only whole datasets

        return float(
            _powerscale_sens(draws, lower_weights=lower, upper_weights=upper, delta=power - 1)
        )
    return float(
        _arrays().power_scale_sense(draws[None], lower[None], upper[None], 1 / power, power)
    )


def container(groups: dict[str, xr.Dataset]) -> Container:
    """InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
    found: Any = (
        load_arviz().InferenceData(**groups) if _legacy() else xr.DataTree.from_dict(groups)
    )
    return found
