"""What the pilot fit estimates. These values choose the chains' starts and the sampler's
coordinates, so they change the speed and never the posterior.

`inference/pilot.py` computes them, and each component looks up its own by name.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from stanmm.common.arrays import Array


@dataclass(frozen=True)
class CoefficientEstimates:
    """A normal approximation to one part's fixed effects and spline coefficients.

    `information` is its precision before the splines' penalties, and `score` is the precision
    times the mean. `cross_information` has a matrix for each term of elements, by the term's stem:
    how much each element's effect takes off the score.
    """

    information: Array
    score: Array
    cross_information: Mapping[str, Array]


@dataclass(frozen=True)
class SubjectEstimates:
    """The subject effects, fitted as normal, from which the clusters start.

    `information` is what an average subject's outcomes say about their effects. `effects` is
    [subject, column], and `residual` is the outcome less the fixed effects, in the normal part
    where the effects enter several.
    """

    information: Array
    effects: Array
    correlation: Array
    residual: Array


@dataclass(frozen=True)
class CovarianceEstimates:
    """A normal approximation to the unconstrained parameters of a `[residual]` covariance: its
    mean, and a square root of its covariance.
    """

    guess: Array
    spread: Array


@dataclass(frozen=True)
class WorkingResponse:
    """A normal approximation to each row's likelihood: its predictor is near `value`, with the
    precision `weight`.
    """

    value: Array
    weight: Array


@dataclass(frozen=True)
class PathEstimates:
    """A normal approximation to the likelihood of the standard normals behind the Brownian paths,
    at a path SD of one.

    `axes` has a block for each subject, whose columns are the eigenvectors of its precision.
    Along each, `information` is the precision, and `score` is the precision times the mean.
    """

    axes: Array
    information: Array
    score: Array


@dataclass(frozen=True)
class Axes:
    """Where the data pin some standard normals down.

    `directions` are orthonormal combinations of the elements, `rotation` recombines the columns
    of effects, and `information` is the data's precision along those axes.
    """

    directions: Array
    rotation: Array
    information: Array


@dataclass(frozen=True)
class Pilot:
    """`sds`, `coefficients` and `axes` are keyed by the names of Stan's variables.

    `subjects` is None without subject effects. `largest_log_likelihood` is the largest size that
    any subject's has, which tells whether a sum over clusters could overflow. `residual` is
    estimated only under `[residual]` without subject effects, `working` only where the
    likelihood centres the subject effects, and `paths` only where it centres the paths.
    """

    sds: Mapping[str, Array]
    coefficients: Mapping[str, CoefficientEstimates]
    subjects: SubjectEstimates | None
    axes: Mapping[str, Axes]
    largest_log_likelihood: float
    residual: CovarianceEstimates | None = None
    working: WorkingResponse | None = None
    paths: PathEstimates | None = None

    @property
    def of_subjects(self) -> SubjectEstimates:
        """`subjects`, for a caller whose model is known to have subject effects."""
        assert self.subjects is not None
        return self.subjects
