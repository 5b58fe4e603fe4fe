"""The likelihood: the component that joins the parts, the subject effects and the paths."""

from typing import TYPE_CHECKING, Any

import numpy as np

from stanmm.priors.component import Component

if TYPE_CHECKING:
    from stanmm.model.design import Design


class Likelihood(Component):
    """Whatever is Gaussian is integrated out, and cluster labels are summed out.

    A logistic part needs its effects explicitly. They are written as their normal distribution
    given the Gaussian part's data, plus standard normals, so only the binary data bend them.
    """

    template = "likelihood/likelihood.stan"

    def __init__(self, design: "Design") -> None:
        self.design, self.family = design, design.family.name
        self.gaussian, self.logit = design.gaussian, design.logit
        self.effects, self.paths, self.clusters = design.effects, design.paths, design.clusters
        self.by_cluster = design.by_cluster
        self.masked = bool(self.gaussian and self.logit)
        self.gaussian_effects = bool(self.effects and self.effects.enters(self.gaussian))
        self.logit_effects = bool(self.effects and self.effects.enters(self.logit))
        self.gaussian_path = bool(self.paths and self.paths.enters(self.gaussian))
        self.logit_path = bool(self.paths and self.paths.enters(self.logit))
        self.coupled = bool(self.paths and self.paths.scale.correlated)
        self.effects_reach_logit = self.logit_effects or (self.gaussian_effects and self.coupled)
        # Binary rows in clusters go faster visit by visit, unless most subjects lack most visits.
        visits = np.diff(design.trial.starts)
        self.by_visit = (
            bool(self.clusters and self.effects_reach_logit and not self.by_cluster)
            and self.family in ("bernoulli", "two_part")
            and visits.max() <= 3 * visits.mean()
        )

    def data(self) -> dict[str, Any]:
        trial = self.design.trial
        values: dict[str, Any] = {
            "N": len(trial.y),
            "J": len(trial.subjects),
            "subject": trial.subject + 1,
            "subject_start": trial.starts + 1,
            "arms": len(trial.arms),
            "row_arm": trial.arm[trial.subject] + 1,
            "in_arm": np.eye(len(trial.arms))[trial.arm],
            "row_weight": np.ones(len(trial.y)),
        }
        for part in self.design.parts:
            whole = not part.gaussian and self.family != "fractional"
            values[f"y{part.suffix}"] = part.y.astype(int) if whole else part.y
            values["trials"] = part.trials.astype(int)
        if self.by_visit:
            rows = trial.starts[:-1] + np.arange(np.diff(trial.starts).max())[:, None]
            values |= {
                "V": len(rows),
                "visit_row": np.where(rows < trial.starts[1:], rows, len(trial.y)) + 1,
            }
        if self.by_cluster:
            attendees = self.by_cluster[0].attendees
            rows = np.flatnonzero(np.isin(trial.subject, attendees))
            values |= {
                "A": len(attendees),
                "attendee": attendees + 1,
                "R": len(rows),
                "attendee_row": rows + 1,
                "row_attendee": np.searchsorted(attendees, trial.subject[rows]) + 1,
            }
        return values

    def coords(self) -> dict[str, list[str]]:
        return {"arm": self.design.trial.arms}

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return {"path_z": rng.normal(size=len(self.design.trial.y))}

    def variances(self) -> dict[str, Any]:
        return {"sigma": 1 / self.gaussian.measured.sum()} if self.gaussian else {}
