"""What the priors did to the effects: a table, a sentence for the report, and a check."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.diagnostics.check import Check, NotMade
from stanmm.diagnostics.evidence import Evidence
from stanmm.diagnostics.power_scaling import (
    ERRORS,
    MOST_SD_CHANGE,
    MOST_SHIFT,
    NO,
    UNCLEAR,
    YES,
    Quantity,
    Response,
    Scaled,
)
from stanmm.estimand.definition import Estimand, Key
from stanmm.likelihood.latent import loo_is_conditional
from stanmm.posterior.log_priors import by_group, log_priors, without_log_priors
from stanmm.posterior.posterior import Posterior
from stanmm.priors.stated import StatedPrior
from stanmm.trial.visits import shown

COLUMNS = ["contrast", "time", "scale", "prior", "likelihood", "which", "matters"]
COLUMNS += [*(field.name for field in fields(Response)), "pareto_k"]
ROUNDING = 1e-12  # an effect that varies less, as a share of the margins, is fixed by the formula


@dataclass(frozen=True)
class Finding:
    """What one group of priors does to one effect."""

    group: str
    response: Response
    matters: str

    @property
    def rank(self) -> tuple[int, float]:
        return [NO, UNCLEAR, YES].index(self.matters), self.response.size


def _changes(response: Response) -> str:
    way = "widen" if response.sd_change > 0 else "narrow"
    return (
        f"move it by about {response.shift:+.2f} posterior SDs and {way} its interval by about "
        f"{abs(np.expm1(response.sd_change)):.0%}"
    )


class PriorSensitivity:
    """Raises `NotMade` for a fit whose draws do not come from the priors that it lists."""

    def __init__(self, fit: Posterior) -> None:
        if reason := without_log_priors(fit):
            raise NotMade(reason)
        self.fit, self.priors = fit, log_priors(fit.design, fit.draws)
        for prior, values in self.priors.items():
            if not np.isfinite(values).all():
                raise NotMade(f"the prior of {prior.name} has no finite density at some draws")
        self.groups = {group: Scaled(values) for group, values in by_group(self.priors).items()}
        self.borrowed = {prior.group for prior in self.priors if prior.borrowed}
        self.together = Scaled(sum(self.priors.values(), np.zeros(fit.chains * fit._length)))
        self.likelihood = Scaled(fit.draws["log_likelihood"].sum(axis=1, dtype=float))

    def _effects(self, estimand: Estimand) -> dict[Key, Array | None]:
        """None stands for an effect that cannot vary, as at a baseline that the arms share."""
        tables, found = self.fit._tables, dict[Key, Array | None]()
        for key, draws in tables.contrast_draws(estimand).items():
            size = np.median(np.abs(tables.margin_draws(estimand)[key[2]]))
            varies = np.isfinite(draws).all() and np.ptp(draws) > ROUNDING * size
            found[key] = draws if varies else None
        return found

    def _findings(self, effect: Quantity) -> list[Finding]:
        """The one that matters most comes first."""
        found = []
        for group, factor in self.groups.items():
            response = effect.response(factor)
            found.append(Finding(group, response, UNCLEAR if effect.too_few else response.matters))
        return sorted(found, key=lambda finding: finding.rank, reverse=True)

    def _rows(self, draws: Array | None, by_prior: bool) -> list[dict[str, Any]]:
        if draws is None:
            return [{"which": "", "matters": ""}]
        effect = Quantity(draws)
        findings, likelihood = self._findings(effect), self.likelihood.distance(draws)
        shown_rows = [(finding, self.groups[finding.group]) for finding in findings]
        if not by_prior:
            response = effect.response(self.together)
            first = findings[0] if findings else Finding("", response, NO)
            shown_rows = [(Finding(first.group, response, first.matters), self.together)]
        return [
            {"prior": factor.distance(draws), "likelihood": likelihood, **asdict(finding.response)}
            | {"which": finding.group, "matters": finding.matters}
            | {"pareto_k": np.fmax(factor.pareto_k, self.likelihood.pareto_k)}
            for finding, factor in shown_rows
        ]

    def table(self, estimand: Estimand, by_prior: bool) -> pd.DataFrame:
        rows = [
            dict(zip(COLUMNS, key, strict=False)) | row
            for key, draws in self._effects(estimand).items()
            for row in self._rows(draws, by_prior)
        ]
        return pd.DataFrame(rows, columns=COLUMNS)

    def headline(self) -> dict[str, Quantity]:
        """Each contrast at its last time, on the main scale, as the report opens with them."""
        design, estimand = self.fit.design, self.fit._tables.with_draws()
        main = design.family.main if design.family.main in estimand.scales else estimand.scales[0]
        effects = self._effects(estimand)
        last = {
            contrast: (shown(time, design.trial.visits), draws)
            for contrast, time, scale in sorted(effects, key=lambda key: key[1])
            if scale == main and (draws := effects[contrast, time, scale]) is not None
        }
        clock = design.model.layout.time
        labelled = bool(design.trial.visits)
        return {
            f"the effect ({contrast})"
            + f" at {when if labelled else f'{clock} {when}'}" * bool(clock): Quantity(draws)
            for contrast, (when, draws) in last.items()
        }

    def _culprit(self, effect: Quantity, group: str) -> StatedPrior:
        """Of a group such as the coefficients, the one prior that does most."""
        own = [prior for prior in self.priors if prior.group == group]
        return max(own, key=lambda prior: effect.response(Scaled(self.priors[prior])).size)

    def _depends(self, what: str, finding: Finding) -> str:
        whose = f"the priors of the {finding.group}"
        if finding.group != "coefficients":
            whose = (
                f"the prior {'from' if finding.group in self.borrowed else 'of'} {finding.group}"
            )
        return (
            f"{what[0].upper()}{what[1:]} depends on {whose}: twice the weight there would "
            f"{_changes(finding.response)}"
        )

    def summary(self) -> str:
        """One sentence on the headline effects."""
        effects = self.headline()
        found = [(what, one) for what in effects for one in self._findings(effects[what])]
        if not effects:
            return "The model has no treatment effect for a prior to move."
        if not found:
            return "Every prior is flat, so power scaling cannot show what the priors did."
        what, first = max(found, key=lambda pair: pair[1].rank)
        if first.matters == YES:
            text = self._depends(what, first)
        elif first.matters == UNCLEAR:
            text = f"There are too few effective draws to tell whether {what} depends on the priors"
        else:
            what = f"T{what[1:]}" if len(effects) == 1 else "Each arm's final effect"
            shift = max(abs(one.response.shift) for _, one in found)
            change = max(abs(one.response.sd_change) for _, one in found)
            text = (
                f"{what} depends little on the priors: twice the weight on any one of them would "
                f"move it by under {np.floor(100 * shift + 1) / 100:.2f} posterior SDs, and change "
                f"the width of its interval by under {np.floor(100 * change + 1):.0f}%"
            )
        if first.matters != UNCLEAR and (self.together.unreliable or self.likelihood.unreliable):
            k = np.fmax(self.together.pareto_k, self.likelihood.pareto_k)
            text += (
                f"; but the importance weights cannot be trusted (Pareto k is {k:.2f}), so fit "
                "again with other priors"
            )
        if self.fit._tables.estimand.rubin:
            text += " (this is of the posterior behind the imputations, not of Rubin's rules)"
        return text + "."

    def likelihood_words(self) -> str:
        design = self.fit.design
        text = "the quasi-likelihood" if not design.family.has_likelihood else "the likelihood"
        text += " of the outcomes"
        if self.fit.info.get("conditional_loo") or loo_is_conditional(design):
            text += ", given each subject's latent effects on the log odds or log rate"
        elif design.effects or design.paths:
            text += ", with each subject's own effects integrated out"
        text += ", given the effects of sessions or clinics" * bool(design.elements)
        return text + ", given the dropout patterns" * bool(design.patterns)

    def warnings(self) -> list[str]:
        """One for each group that a headline effect depends on, but for borrowed evidence."""
        effects, found, unclear = self.headline(), dict[str, str](), False
        if not effects:
            raise NotMade("the model compares no arms")
        for what, effect in effects.items():
            for finding in self._findings(effect):
                if finding.group in self.borrowed:
                    continue
                unclear |= finding.matters == UNCLEAR
                if finding.matters == YES and finding.group not in found:
                    mend = _mend(self._culprit(effect, finding.group))
                    found[finding.group] = f"{self._depends(what, finding)}. {mend}"
        if unclear and not found:
            raise NotMade("there are too few effective draws to tell what the priors did")
        if not found and self.together.unreliable:
            k = self.together.pareto_k
            raise NotMade(f"the importance weights cannot be trusted (Pareto k is {k:.2f})")
        return list(found.values())


def _mend(prior: StatedPrior) -> str:
    text = f"The prior of {prior.name} is {prior.text}. "
    if not prior.line:
        return text + "No setting changes it, so say in your report that the data leave it open."
    instead = ", in place of any precision" * ("on the precision" in prior.text)
    return text + (
        "Justify it, and report the effect under another too, such as "
        f"{prior.line} in {prior.place}{instead}."
    )


PRIORS = Check[Evidence](
    "priors",
    f"doubling the power of any one prior moves the last effect by at most {MOST_SHIFT} posterior "
    f"SDs and changes its SD by at most {MOST_SD_CHANGE:.0%}, or by under {ERRORS} Monte Carlo "
    "errors; priors that hold earlier studies are exempt",
    lambda evidence: PriorSensitivity(evidence.fit).warnings(),
)
