"""What continuous outcomes share when their errors are not plainly normal."""

from typing import ClassVar

from stanmm.common.arrays import Array, Draws
from stanmm.families.part import Part
from stanmm.priors.scale import Scale


class Continuous(Part):
    """The outcome is its predictor plus an error of scale `sigma`. Subject effects cannot be
    integrated out, and the outcomes pin them down.
    """

    settings: ClassVar[tuple[str, ...]] = ("residual_sd", "residual_precision")
    support, link_scale, predictor = "continuous", "mean", "mu"
    meanings = {"mean": "mean of {y}"}
    newton_steps = 30

    def prepare(self) -> None:
        self.centre, self.scale = self.centre_and_scale()
        prior = self.options.residual()
        self.sigma = Scale(
            "sigma", "residual", prior, self.preset, "residual", self.scale, variable="sigma"
        )
        self.sigma.rough_sd = self.sigma.typical / 2
        self.scales.append(self.sigma)

    def centre_and_scale(self) -> tuple[float, float]:
        return float(self.y.mean()), float(self.y.std(ddof=1))

    @property
    def unit(self) -> float:
        return self.scale

    def pins_effects(self) -> bool:
        return True

    def rough_predictor(self) -> Array:
        return self.y

    def means(self, mean: Array, variance: Array, draws: Draws) -> dict[str, Array]:
        return {"mean": mean}
