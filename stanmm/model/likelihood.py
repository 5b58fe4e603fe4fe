"""The likelihood: the component that joins the parts, the subject effects and the paths."""

from typing import Any

import numpy as np

from stanmm.families import Part, amount_part, normal_part
from stanmm.priors.component import Component
from stanmm.priors.pilot_estimates import Pilot, WorkingResponse
from stanmm.terms.brownian import Paths
from stanmm.terms.by_cluster import ByCluster
from stanmm.terms.subject_effects import Effects
from stanmm.trial.trial import Trial


class Likelihood(Component):
    """Cluster labels are summed out, and an integrable part's effects and paths integrated out.

    Any other part needs its effects `explicit`. They are written as their normal distribution
    given the `integrated` part's data, plus standard normals, so only its own data bend them.
    Where those data pin the effects down, as large counts do, the sampler moves them `centred`
    on a normal approximation to their posterior. A single explicit part's paths are always moved
    so, which is `centred_path`.

    A count with many zeros has two explicit parts, which are `joint`. `explicit` is then the count.
    """

    template = "likelihood/likelihood.stan"

    def __init__(
        self,
        trial: Trial,
        parts: list[Part],
        effects: Effects | None,
        paths: Paths | None,
        by_cluster: list[ByCluster],
    ) -> None:
        self.trial, self.parts, self.effects, self.paths = trial, parts, effects, paths
        self.clusters, self.by_cluster = effects.clusters if effects else None, by_cluster
        self.integrated = normal_part(parts)
        self.explicit_parts = [part for part in parts if not part.integrable]
        self.joint = len(self.explicit_parts) > 1
        self.explicit = amount_part(parts) if self.joint else next(iter(self.explicit_parts), None)
        self.masked = bool(self.integrated and self.explicit)
        self.sole_part = None if len(parts) > 1 else self.integrated or self.explicit
        self.integrated_effects = bool(effects and effects.enters(self.integrated))
        self.explicit_effects = bool(effects and any(map(effects.enters, self.explicit_parts)))
        self.integrated_path = bool(paths and paths.enters(self.integrated))
        self.explicit_path = bool(paths and any(map(paths.enters, self.explicit_parts)))
        self.coupled = bool(self.masked and self.paths and self.paths.scale.correlated)
        self.effects_reach_explicit = self.explicit_effects or (
            self.integrated_effects and self.coupled
        )
        self.centred = bool(
            self.sole_part
            and self.explicit_effects
            and not self.clusters
            and self.sole_part.pins_effects()
        )
        self.centred_path = self.explicit_path and not self.joint
        # Binary rows in clusters go faster visit by visit, unless most subjects lack most visits.
        visits = np.diff(self.trial.starts)
        self.by_visit = (
            bool(self.clusters and self.effects_reach_explicit and not self.by_cluster)
            and bool(self.explicit and self.explicit.binary)
            and visits.max() <= 3 * visits.mean()
        )

    def data(self) -> dict[str, Any]:
        trial = self.trial
        values: dict[str, Any] = {
            "N": len(trial.y),
            "J": len(trial.subjects),
            "subject": trial.subject + 1,
            "subject_start": trial.starts + 1,
            "arms": len(trial.arms),
            "arm": trial.arm + 1,
            "row_arm": trial.arm[trial.subject] + 1,
            "in_arm": np.eye(len(trial.arms))[trial.arm],
            "first": trial.starts[:-1] + 1,
            "last": trial.starts[1:],
        }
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
        return {"arm": self.trial.arms}

    def tuned_data(self, pilot: Pilot) -> dict[str, Any]:
        # An edited program that centres the effects may come from other data. Zeros undo that.
        working = pilot.working or WorkingResponse(*np.zeros((2, len(self.trial.y))))
        values = {"working_response": working.value, "working_weight": working.weight}
        if paths := pilot.paths:
            values |= {
                "path_axes": paths.axes,
                "path_information": paths.information,
                "path_score": paths.score,
            }
        return values

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        columns = (len(self.paths.parts),) if self.joint and self.paths else ()
        steps = rng.normal(size=(len(self.trial.y), *columns))
        values = {"path_z": steps, "path_raw": steps}
        if self.centred:
            values["subject_raw"] = rng.normal(size=pilot.of_subjects.effects.shape)
        return values
