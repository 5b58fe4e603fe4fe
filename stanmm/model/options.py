"""The `[model]`, `[effects]`, `[report]` and `[sampler]` tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from stanmm.common.settings import Settings, unknown_keys
from stanmm.errors import InputError, choose
from stanmm.families import FAMILIES
from stanmm.families.student_t import df_prior
from stanmm.families.traits import Traits
from stanmm.formula.parsing import Formula, fixed_part, left_side, split_formula
from stanmm.priors.distribution import FOR_COEFFICIENT, parse
from stanmm.priors.presets import PRESETS
from stanmm.priors.scale import ScalePrior
from stanmm.tables.limits import check_limits

STRATEGIES = ["mar", "jump_to_reference", "copy_reference", "copy_increments"]
RESPONSES = ["below", "above", "fall", "rise"]
MOST_DIGITS = 10


@dataclass(repr=False, kw_only=True)
class Options(Settings):
    """The `[model]` table."""

    formula: str
    family: str = "gaussian"
    priors: str = "default"
    coefficients: str | dict[str, str] | None = None
    residual_sd: str | None = None
    residual_precision: str | None = None
    positive_formula: str | None = None
    amount_formula: str | None = None
    amount: Literal["log", "log1p"] | None = None
    df: str | None = None
    censored: bool | dict[str, float] | None = None
    trials: str | int | None = None
    exposure: str | None = None
    method: Literal["bootstrap", "quasi"] | None = None
    weights: Literal["person", "row"] | None = None
    corrected: bool | None = None
    missing_covariates: Literal["refuse", "indicator", "drop"] = "refuse"
    missing_subgroup: bool = True
    time_origin: Literal["first_visit", "zero"] = "first_visit"
    simulated: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.weights, str) and self.weights not in ("person", "row"):
            raise InputError(
                f'weights = {self.weights!r} should be "person" or "row", for the bootstrap. A '
                "column of precision weights goes under weights in [residual]."
            )
        super().__post_init__()

    def check(self) -> None:
        choose("family", self.family, list(FAMILIES))
        choose("priors", self.priors, list(PRESETS))
        for name in self.to_table():
            takers = [family for family, cls in FAMILIES.items() if name in cls.settings]
            if takers and self.family not in takers:
                raise InputError(
                    f"{name} is a setting of family = {' or '.join(map(repr, takers))}. Remove it."
                )
        if self.traits.needs_trials and not self.trials:
            raise InputError(
                f'family = "{self.family}" needs trials: a column, or one whole number.'
            )
        for name in ("weights", "corrected"):
            if getattr(self, name) is not None and not self.bootstrap:
                raise InputError(f'{name} is a setting of method = "bootstrap". Remove it.')
        given = self.coefficients
        for text in given.values() if isinstance(given, dict) else filter(None, [given]):
            parse("coefficients", text, FOR_COEFFICIENT)
        self.residual()
        df_prior(self.df)
        check_limits(self.censored)
        self.formulas()

    @property
    def traits(self) -> Traits:
        return FAMILIES[self.family].traits

    @property
    def bootstrap(self) -> bool:
        return self.traits.mean_only and self.method != "quasi"

    @property
    def modelled(self) -> str:
        """The formula's left-hand side."""
        return left_side(self.formulas()[0])

    @property
    def averaged(self) -> str:
        """What margins are means of."""
        return self.modelled + (f" per unit of {self.exposure}" if self.exposure else "")

    @property
    def transformed(self) -> bool:
        return self.modelled not in self.formulas()[0].variables

    def residual(self) -> ScalePrior:
        return ScalePrior(sd=self.residual_sd, precision=self.residual_precision)

    def formulas(self) -> tuple[Formula, dict[str, Formula]]:
        """The outcome, and the right-hand side by part."""
        outcome, right = split_formula(fixed_part(self.formula))
        own = {name: getattr(self, f"{name}_formula", None) for name in self.traits.part_names}
        return outcome, {
            name: Formula(text.strip().removeprefix("~")) if text else right
            for name, text in own.items()
        }


def responder_rule(setting: Mapping[str, Any]) -> tuple[str, float, bool]:
    """The kind of response, its size, and whether that is a percentage."""
    kinds = [kind for kind in RESPONSES if kind in setting]
    changes = not set(kinds) & {"below", "above"}
    if problems := unknown_keys(
        "responder", setting, RESPONSES + ["baseline", "outcome"] * changes
    ):
        raise InputError(*problems)
    if len(kinds) != 1:
        raise InputError(
            'responder takes one of below, above, fall or rise, as in { fall = "50%" }.'
        )
    choose("outcome", setting.get("outcome", "level"), ["level", "change"])
    size = setting[kinds[0]]
    percent = isinstance(size, str) and changes and re.fullmatch(r"(\d+\.?\d*) ?%", size)
    size = float(percent[1]) if percent else size
    if (
        isinstance(size, str)
        or (changes and size < 0)
        or (percent and "fall" in kinds and size > 100)
    ):
        wanted = 'a size that is not negative, such as 5 or "50%"' if changes else "a number"
        raise InputError(f"responder: {kinds[0]} = {setting[kinds[0]]!r} should be {wanted}.")
    return kinds[0], float(size), bool(percent)


@dataclass(repr=False, kw_only=True)
class Reporting(Settings):
    """The `[effects]` table: the times at which arms are compared, and windows to sum over.

    `elements` says which sessions or clinics a margin is for; None leaves that to the priors.
    `dropout` and `delta` say what is assumed after a subject's last outcome. `by` names a
    baseline covariate of subgroups, and `change_from` the time that changes are counted from.
    The rest are as in `Fit.effects`.
    """

    times: list[float | str] | None = None
    windows: list[list[Any]] | None = None
    window_scale: str | None = None
    threshold: float = 0.0
    elements: Literal["new", "delivered", "zero"] | None = None
    dropout: str | dict[str, str] = "mar"
    delta: float | dict[str, float] = 0.0
    delta_part: str | None = None
    variance: Literal["posterior", "rubin"] = "posterior"
    by: str | None = None
    change_from: float | str | None = None
    arms: list[Any] | None = None
    responder: dict[str, float | str] | None = None

    def check(self) -> None:
        for strategy in self.dropout.values() if isinstance(self.dropout, dict) else [self.dropout]:
            choose("dropout", strategy, STRATEGIES)
        if self.responder is not None:
            responder_rule(self.responder)
        for window in self.windows or []:
            labelled = any(isinstance(end, str) for end in window)
            if len(window) != 2 or not labelled and window[0] >= window[1]:
                raise InputError(f"The window {window} should be [start, end].")


@dataclass(repr=False, kw_only=True)
class Presentation(Settings):
    """The `[report]` table. `better` is the good direction of the formula's left-hand side, and
    `digits` the number of decimals in the results on the outcome's own scale.
    """

    title: str | None = None
    better: Literal["lower", "higher"] | None = None
    digits: int | None = None

    def check(self) -> None:
        if self.digits is not None and not 0 <= self.digits <= MOST_DIGITS:
            raise InputError(
                f"digits = {self.digits} is a number of decimals, from 0 to {MOST_DIGITS}."
            )


@dataclass(repr=False, kw_only=True)
class Sampler(Settings):
    """The `[sampler]` table. `warmup` and `draws` are per chain; None suits them to the model."""

    seed: int | None = None
    chains: int = 4
    warmup: int | None = None
    draws: int | None = None
    engine: Literal["auto", "cmdstan", "embedded"] = "auto"
    target_accept: float | None = None
    max_depth: int | None = None
    cores: int | None = None

    def check(self) -> None:
        lowest = {"seed": 0, "chains": 1, "warmup": 0, "draws": 4, "max_depth": 1, "cores": 1}
        highest = {"seed": 2**32 - 1, "chains": 1_000, "max_depth": 20}
        for name, low in lowest.items():
            value, high = getattr(self, name), highest.get(name, 10**9)
            if value is not None and not low <= value <= high:
                raise InputError(f"{name} = {value} must be from {low} to {high:,}.")
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise InputError(f"target_accept = {self.target_accept} must lie between 0 and 1.")
