"""Stan programs for longitudinal intervention trials, written and fitted from tidy tables."""

import importlib
from typing import TYPE_CHECKING, Any

from stanmm.errors import FitWarning, InputError, SamplingError
from stanmm.model.model import Model
from stanmm.priors.bym import BYM
from stanmm.priors.car import CAR
from stanmm.priors.dp import DP
from stanmm.priors.grouped import Grouped
from stanmm.priors.iid import IID
from stanmm.priors.ind import Ind
from stanmm.priors.mvn import MVN
from stanmm.priors.normal import Normal
from stanmm.priors.proper_car import ProperCAR
from stanmm.tables.reshape import attendance_from_matrix, long_attendance, long_visits
from stanmm.terms.brownian import Brownian
from stanmm.terms.membership import Membership
from stanmm.terms.pattern_mixture import PatternMixture
from stanmm.terms.session import Session
from stanmm.terms.spline import Spline
from stanmm.terms.stages import Stages
from stanmm.terms.subject_effects import SubjectEffects
from stanmm.version import __version__

if TYPE_CHECKING:
    from stanmm import datasets, plot, simulate
    from stanmm.posterior.compare import compare
    from stanmm.posterior.fit import Fit
    from stanmm.staged.staged_fit import StagedFit
    from stanmm.study.runner import simulation_study
    from stanmm.workflow import load

# These load on first use, so that `stanmm check` does not wait for the plotting stack.
_MODULES = ("datasets", "plot", "simulate")
_LATER = {
    "Fit": "posterior.fit",
    "StagedFit": "staged.staged_fit",
    "compare": "posterior.compare",
    "load": "workflow",
    "simulation_study": "study.runner",
}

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
    "Ind",
    "InputError",
    "Membership",
    "Model",
    "Normal",
    "PatternMixture",
    "ProperCAR",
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
    "simulate",
    "simulation_study",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"stanmm.{name}")
    if name in _LATER:
        return getattr(importlib.import_module(f"stanmm.{_LATER[name]}"), name)
    raise AttributeError(f"module 'stanmm' has no attribute {name!r}")
