"""Effects of subjects, normal or in the clusters of a Dirichlet process."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stanmm.errors import InputError
from stanmm.families import amount_part
from stanmm.priors.clusters import Clusters
from stanmm.priors.component import Component, Dims
from stanmm.priors.dp import DP
from stanmm.priors.normal import Normal
from stanmm.priors.pilot_estimates import Pilot
from stanmm.priors.scale import Scale
from stanmm.terms.base import BoundTerm, PriorTerm, TermInputs
from stanmm.terms.columns import Columns


class Effects(BoundTerm):
    """The columns and covariance of subject effects. The likelihood integrates over them."""

    template = "terms/subject_effects.stan"
    equation = "z_ij' b_i"

    def __init__(self, term: SubjectEffects, inputs: TermInputs) -> None:
        self.stem, self.label, self.parts = "subject", "subject", term.parts(inputs)
        self.trial = trial = inputs.trial
        texts = {"positive": term.positive_formula, "amount": term.amount_formula}
        if any(text and name not in [p.name for p in self.parts] for name, text in texts.items()):
            raise InputError(
                "[subject_effects]: a formula for one part needs a family with two, such as "
                '"two_part", and that part among the term\'s parts.'
            )
        chosen = {part.name: texts.get(part.name) or term.formula for part in self.parts}
        self.columns = Columns(
            trial, self.parts, chosen, "[subject_effects]", inputs.counts_from_start(term.prior)
        )
        if len(trial.subjects) < 2:
            raise InputError("[subject_effects] needs two subjects or more. Remove it.")
        role = "ddp_base" if inputs.ddp and "ddp_base" in inputs.preset.wisharts else "subject"
        self.scale = Scale(
            "subject",
            "subject",
            term.prior,
            inputs.preset,
            role,
            self.columns.typical,
            self.columns.origin,
            "Q",
        )
        self.clusters = None
        if isinstance(term.prior, DP):
            sizes = np.bincount(trial.arm, minlength=len(trial.arms))
            self.clusters = Clusters(term.prior, inputs.preset, self.scale, sizes)
        how = "correlated" if self.scale.correlated else "independent"
        kind = (
            f"a Dirichlet process of {self.clusters.atoms} atoms"
            if self.clusters
            else "a normal prior"
        )
        self.words = f"subject effects on {', '.join(self.columns.labels)}, from {kind}"
        self.words += f" ({how})" if len(self.columns.labels) > 1 else ""
        if self.clusters and len(trial.arms) > 1:
            self.words += ", with weights " + ("by arm" if self.clusters.tilt else "shared by arms")

    @property
    def priors_set_in(self) -> str:
        return "[subject_effects]"

    def inner(self) -> list[Component]:
        return [self.scale, *([self.clusters] if self.clusters else [])]

    def data(self) -> dict[str, Any]:
        return {
            "Q": len(self.columns.labels),
            "Q_amount": self.columns.count(amount_part(self.parts)),
            "Z": self.columns.values,
        }

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        return {
            "subject_z": rng.normal(0, 0.7, (len(self.trial.subjects), len(self.scale.columns)))
        }

    def outputs(self) -> Dims:
        return {"subject_effect": ("subject", "subject_column")}


@dataclass(repr=False, init=False)
class SubjectEffects(PriorTerm):
    """Random effects of subjects: each has their own coefficients on some columns.

    Under the family "two_part" both parts get them, correlated.

    Parameters
    ----------
    formula : str
        The columns, such as "1 + week" for an intercept and a slope.
    prior : str or Prior
        "normal", or "dp" for clusters of subjects. See `Normal` and `DP`.
    **settings
        The settings of the prior. Under "two_part", `positive_formula` and `amount_formula` replace
        `formula` for one part, and `part` keeps the term to one.

    Examples
    --------
    >>> sm.SubjectEffects("1 + week")  # the same as (1 + week | subject) in the formula
    >>> sm.SubjectEffects("1 + week", "dp", atoms=30)
    """

    section = "subject_effects"
    formula: str = "1"
    positive_formula: str | None = None
    amount_formula: str | None = None

    def __init__(self, formula: str = "1", prior: Any = "normal", **settings: Any) -> None:
        self.configure(formula=formula, prior=prior, **settings)

    def check(self) -> None:
        if not isinstance(self.prior, Normal | DP):
            raise InputError('Subject effects take prior = "normal" or prior = "dp".')

    def bind(self, inputs: TermInputs, stem: str) -> list[BoundTerm]:
        return [Effects(self, inputs)]
