"""Named sets of priors. Whatever a preset leaves out takes the default, scaled to the data."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Preset:
    """`precisions` and `wisharts` are keyed by the role of a scale.

    A Wishart entry (extra, s) means Wishart(dimension + extra, s I), for vector effects.
    A `paper`'s preset keeps that paper's model and margin: the arms share their cluster weights,
    and elements have no mean and are set to zero. With `only_log_odds`, `coefficients` spares a
    Gaussian part.
    """

    paper: bool = True
    patterns_by_arm: bool = True
    coefficients: str | None = None
    only_log_odds: bool = False
    precisions: dict[str, str] = field(default_factory=dict)
    wisharts: dict[str, tuple[float, float]] = field(default_factory=dict)
    independent: tuple[str, ...] = ()
    concentration: str = "gamma(2, 2)"
    islands: str = "centred"
    centre_groups: bool = False
    rho: str = "uniform(0, 1)"
    cluster_rho: str = "uniform(0, 1)"
    unstructured_df: float = 4


GAMMA_ONE = "gamma(1, 1)"
VAGUE = "gamma(0.1, 0.1)"
UNIT_VARIANCE = "gamma(2.001, 1.001)"

PRESETS = {
    "default": Preset(paper=False, islands="random"),
    "growcurves": Preset(
        coefficients="flat",
        precisions={
            "residual": GAMMA_ONE,
            "subject": GAMMA_ONE,
            "element": VAGUE,
            "structured": VAGUE,
            "group": GAMMA_ONE,
            "by_cluster": GAMMA_ONE,
        },
        wisharts={"element": (1, 0.1), "structured": (1, 0.1), "ddp_base": (1, 10)},
        independent=("subject",),
        concentration=GAMMA_ONE,
        islands="free",
        centre_groups=True,
        cluster_rho="uniform(0.6, 1)",
        unstructured_df=1,
    ),
    "paddock": Preset(
        patterns_by_arm=False,
        coefficients="flat",
        precisions={
            "residual": GAMMA_ONE,
            "subject": GAMMA_ONE,
            "element": VAGUE,
            "structured": VAGUE,
            "convolution": "gamma(0.1, 0.2)",
        },
        independent=("subject",),
        islands="free",
    ),
    "ghosh_albert": Preset(
        coefficients=f"normal(0, {1000**0.5})",
        precisions=dict.fromkeys(("residual", "spline", "subject", "brownian"), UNIT_VARIANCE),
        wisharts={"subject": (1, 1), "brownian": (1, 1)},
        concentration=VAGUE,
    ),
    "huh": Preset(
        paper=False, coefficients="student_t(10, 0, 10)", only_log_odds=True, islands="random"
    ),
}
