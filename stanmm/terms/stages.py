"""The `[stages]` table: studies added one at a time."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from stanmm.common.settings import Settings
from stanmm.errors import InputError
from stanmm.priors.distribution import parse


@dataclass(repr=False)
class Stages(Settings):
    """Fit studies in `order`, pooling their evidence by `pooling`.

    `study` names a column of one table; or `files` maps each study to a table of its own.
    `interventions` maps each arm label to the interventions in it, which become 0/1 columns.
    `ranges` gives a study's outcome range, to be stretched to `common_range`.
    `outcome_columns` lists covariates on the outcome's scale, which are stretched with it.
    `time = "contrasts"` replaces a slope in time by contrasts with baseline.
    `discount` is the weight that `carry` gives to earlier evidence: 1 is all of it.
    `intercepts="shared"` makes `carry` take the studies' levels and courses over time as common
    too. `heterogeneity` is the half-normal prior of the SD between studies under `hierarchical`.
    `previous` is a saved fit to go on from.
    """

    section: ClassVar[str] = "stages"
    repeats: ClassVar[bool] = False
    study: str | None = None
    order: list[str | float] | None = None
    pooling: Literal["partition", "carry", "hierarchical"] = "partition"
    files: dict[str, Any] | None = None
    interventions: dict[str, list[str]] | None = None
    ranges: dict[str, list[float]] | None = None
    common_range: list[float] | None = None
    time: Literal["slope", "contrasts"] = "slope"
    discount: float = 1.0
    intercepts: Literal["own", "shared"] = "own"
    heterogeneity: str | None = None
    previous: str | None = None
    outcome_columns: list[str] | None = None

    def check(self) -> None:
        if self.study and self.files:
            raise InputError("study and files both say which study a row is from. Keep one.")
        if not 0 < self.discount <= 1:
            raise InputError(f"discount = {self.discount} must be above 0 and at most 1.")
        if self.discount != 1 and self.pooling != "carry":
            raise InputError('discount is a setting of pooling = "carry". Remove it.')
        if self.intercepts != "own" and self.pooling != "carry":
            raise InputError('intercepts is a setting of pooling = "carry". Remove it.')
        if self.heterogeneity:
            parse("heterogeneity", self.heterogeneity, ["half_normal"])
            if self.pooling != "hierarchical":
                raise InputError('heterogeneity is a setting of pooling = "hierarchical".')
        if bool(self.ranges) != bool(self.common_range):
            raise InputError("ranges and common_range go together. Give both or neither.")
        if self.outcome_columns and not self.common_range:
            raise InputError("outcome_columns is a setting of ranges and common_range. Remove it.")
        for span in [*(self.ranges or {}).values(), *filter(None, [self.common_range])]:
            if len(span) != 2 or span[0] >= span[1]:
                raise InputError(f"The range {span} should be [lowest, highest].")
