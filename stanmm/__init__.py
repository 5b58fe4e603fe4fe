"""Stan programs for longitudinal intervention trials, written and fitted from tidy tables."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from stanmm.api.fit import Fit, StagedFit
from stanmm.api.loading import load
from stanmm.api.model import Model
from stanmm.errors import FitWarning, InputError, SamplingError
from stanmm.posterior.comparison import compare
from stanmm.priors.bym import BYM
from stanmm.priors.car import CAR
from stanmm.priors.dp import DP
from stanmm.priors.grouped import Grouped
from stanmm.priors.iid import IID
from stanmm.priors.ind import Ind
from stanmm.priors.mvn import MVN
from stanmm.priors.normal import Normal
from stanmm.priors.proper_car import ProperCAR
from stanmm.study.runner import simulation_study
from stanmm.study.sample_size import sample_size
from stanmm.tables.reshape import attendance_from_matrix, long_attendance, long_visits
from stanmm.terms.brownian import Brownian
from stanmm.terms.historical import Historical
from stanmm.terms.membership import Membership
from stanmm.terms.pattern_mixture import PatternMixture
from stanmm.terms.residual import Residual
from stanmm.terms.session import Session
from stanmm.terms.spline import Spline
from stanmm.terms.stages import Stages
from stanmm.terms.subject_effects import SubjectEffects
from stanmm.version import __version__

if TYPE_CHECKING:
    from stanmm import datasets, plot, simulate

__all__ = [
    "BYM",
    "CAR",
    "DP",
    "IID",
    "MVN",
    "Brownian",
    "Fit",
    "FitWarning",
    "Grouped",
    "Historical",
    "Ind",
    "InputError",
    "Membership",
    "Model",
    "Normal",
    "PatternMixture",
    "ProperCAR",
    "Residual",
    "SamplingError",
    "Session",
    "Spline",
    "StagedFit",
    "Stages",
    "SubjectEffects",
    "__version__",
    "attendance_from_matrix",
    "compare",
    "datasets",
    "load",
    "long_attendance",
    "long_visits",
    "plot",
    "sample_size",
    "simulate",
    "simulation_study",
]


def __getattr__(name: str) -> ModuleType:
    """These load on first use, so that `stanmm check` does not wait for the plotting stack."""
    if name in ("datasets", "plot", "simulate"):
        return importlib.import_module(f"stanmm.{name}")
    raise AttributeError(f"module 'stanmm' has no attribute {name!r}")
