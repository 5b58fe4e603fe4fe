"""What a family can do, as far as that is known before any data are read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Traits:
    """Code outside a family asks for one of these, and never for the family's name.

    | attribute | says |
    | --- | --- |
    | `part_names` | its regressions; a family of one part gives it the name "" |
    | `normal_errors` | the outcome as recorded is the predictor plus a normal residual |
    | `takes_residual` | the outcome or its log is, so `[residual]` can give its covariance |
    | `ordered_categories` | the outcome is a grade, whose cutpoints are estimated |
    | `zeros_apart` | being zero has a regression of its own |
    | `resists_outliers` | wild outcomes count for little, so it can be more precise than means |
    | `needs_trials` | each outcome is a count out of a known number |
    | `mean_only` | it models the mean and has no likelihood, so by default it is bootstrapped |
    | `with_dispersion` | the family that adds a parameter for overdispersion to this one |
    | `published_as` | the key of `[historical]` by which a paper gives an arm's marginal mean |
    """

    part_names: tuple[str, ...] = ("",)
    normal_errors: bool = False
    takes_residual: bool = False
    ordered_categories: bool = False
    zeros_apart: bool = False
    resists_outliers: bool = False
    needs_trials: bool = False
    mean_only: bool = False
    with_dispersion: str = ""
    published_as: str = ""

    @property
    def several_parts(self) -> bool:
        return len(self.part_names) > 1
