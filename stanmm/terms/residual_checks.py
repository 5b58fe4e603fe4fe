"""Residual correlations that the data cannot determine, refused or warned of by name."""

import numpy as np

from stanmm.common.arrays import Array
from stanmm.errors import InputError
from stanmm.trial.trial import Trial

FEWEST_PAIRS = 3  # a correlation of two points is 1 or -1


def check_correlations(
    trial: Trial, kind: str, visits: list[str], visit: Array, by_arm: bool
) -> None:
    """`visit` numbers each row's visit. The trial's cautions get any warnings."""
    for arm in range(len(trial.arms)) if by_arm else [None]:
        own = np.ones(len(visit), bool) if arm is None else trial.arm[trial.subject] == arm
        place = "" if arm is None else f" in arm {trial.arms[arm]!r}"
        what = f'correlation = "{kind}"'
        shared = ", or remove correlation_by" if by_arm else ""
        follows = own[1:] & (np.diff(trial.subject) == 0)
        if not follows.any() and kind != "unstructured":
            text = (
                f"{what} cannot be estimated{place}: nobody has two outcomes. Remove "
                f"{'correlation_by' if by_arm else 'correlation'} from [residual]."
            )
            if kind != "ar1" or by_arm:
                raise InputError(text)
            trial.cautions.append(text)  # an earlier release ran this model
        elif follows.any() and not np.diff(trial.y)[follows].any():
            raise InputError(
                f"{what} has no posterior{place}: no subject's {trial.modelled} ever changes, so "
                "the correlation goes to 1. Keep one row for each subject."
            )
        elif kind != "exponential":
            seen = np.zeros((len(trial.subjects), len(visits)), int)
            seen[trial.subject[own], visit[own]] = 1
            check = {"ar1": _ar1, "toeplitz": _toeplitz, "unstructured": _unstructured}[kind]
            problem, refused = check(seen, visits)
            if refused:
                raise InputError(
                    f'{what} cannot be estimated{place}: {problem}. Use "ar1"{shared}.'
                )
            if problem:
                other = "exponential" if kind == "ar1" else "ar1"
                trial.cautions.append(
                    f"The data cannot determine {what}{place}: {problem}. The prior decides the "
                    f'rest. Use "{other}"{shared}.'
                )


def _pairs_by_lag(seen: Array) -> Array:
    """At lags of 1, 2 and so on."""
    together = seen.T @ seen
    return np.array([np.trace(together, lag) for lag in range(1, len(together))])


def _ar1(seen: Array, visits: list[str]) -> tuple[str, bool]:
    """What is lacking, if anything, and whether that is reason to refuse. So for the others."""
    if _pairs_by_lag(seen)[::2].any():
        return "", False
    return (
        "all outcomes of a subject are an even number of visits apart, which hides its sign",
        False,
    )


def _toeplitz(seen: Array, visits: list[str]) -> tuple[str, bool]:
    pairs = _pairs_by_lag(seen)
    lag, fewest = pairs.argmin() + 1, pairs.min()
    if fewest >= FEWEST_PAIRS:
        return "", False
    count = ["no pair of outcomes is", "only one pair of outcomes is", "only two pairs are"][fewest]
    return f"{count} at a lag of {lag} in visits", not fewest


def _unstructured(seen: Array, visits: list[str]) -> tuple[str, bool]:
    together = seen.T @ seen
    one, other = np.unravel_index(
        (together + len(seen) * np.eye(len(visits))).argmin(), together.shape
    )
    if (fewest := together[one, other]) < FEWEST_PAIRS:
        count = ["nobody has", "only one subject has", "only two subjects have"][fewest]
        return f"{count} outcomes at both {visits[one]} and {visits[other]}", not fewest
    # A visit's regression on the earlier ones has a slope for each, a mean and a variance.
    for earlier in np.flatnonzero(np.diag(together) < np.arange(len(visits)) + 2):
        return (
            f"only {together[earlier, earlier]} subjects have an outcome at {visits[earlier]}, too "
            f"few for its correlations with {earlier} earlier visits"
        ), False
    return "", False
