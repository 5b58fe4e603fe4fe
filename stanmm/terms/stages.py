"""The `[stages]` table: studies added one at a time."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from stanmm.common.settings import Settings
from stanmm.errors import InputError
from stanmm.priors.distribution import parse


@dataclass(repr=False)
class Stages(Settings):
    """Fit several studies one at a time, and pool their evidence.

    Parameters
    ----------
    study : str, optional
        The column that names each row's study. Give this or `files`.
    order : list, optional
        The studies, in the order in which they are added.
    pooling : {"partition", "carry", "hierarchical"}
        Whether the studies are fitted apart and their draws combined; each one's posterior is the
        next one's prior; or their coefficients vary around common means.
    files : dict, optional
        Each study's own table.
    interventions : dict, optional
        The interventions in each arm, by its label. They become columns of 0 and 1.
    ranges : dict, optional
        The lowest and highest possible outcome in each study, to be stretched to `common_range`.
    common_range : list of float, optional
        The lowest and highest outcome on the common scale.
    time : {"slope", "contrasts"}
        "contrasts" replaces a slope in time by contrasts with baseline.
    discount : float
        The weight that "carry" gives to earlier evidence, where 1 is all of it.
    intercepts : {"own", "shared"}
        "shared" makes "carry" take the studies' levels and courses over time as common too.
    heterogeneity : str, optional
        Under "hierarchical", the prior of the SD between studies, as "half_normal(scale)".
    previous : str, optional
        The path of a saved fit to go on from.
    outcome_columns : list of str, optional
        Covariates on the outcome's scale, which are stretched with it.

    Examples
    --------
    >>> sm.Stages("study", order=["pilot", "main"], pooling="carry")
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
