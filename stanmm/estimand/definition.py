"""What is to be estimated, as one value that does not change."""

from dataclasses import dataclass, replace
from typing import Self

Key = tuple[str, float, str]
"""An effect's contrast, time and scale."""
Arms = tuple[int, ...]
"""The code of one arm, or of several that are pooled by their sizes."""

RESPONDERS = "responders"  # the scale of a share of responders


@dataclass(frozen=True)
class Responder:
    """Someone whose outcome is beyond `offset + slope * baseline`: under it if `lower`.

    The baseline is the covariate `column`, or the outcome at the time `visit`. `inclusive` says
    that an outcome on the line counts, and `words` gives the rule as the user put it.
    """

    lower: bool
    inclusive: bool
    offset: float
    words: str
    slope: float = 0.0
    column: str | None = None
    visit: float | None = None


@dataclass(frozen=True)
class Estimand:
    """Everything that a margin or an effect depends on, apart from the design and the draws.

    Attributes
    ----------
    times, scales
        When, and on which of the family's scales.
    arms
        Two arms or pools of arms, the first to be compared with the second. None compares each arm
        with the reference.
    elements
        Which sessions or clinics people meet: "new", "delivered" or "zero".
    by, subgroup, other_subgroup
        The covariate of the subgroups, and the one level that is meant. With no `subgroup`, the
        whole trial is meant. With `other_subgroup`, the effect is compared with that level's.
    dropout
        The strategy for outcomes after a subject's last one; or pairs of a reason for leaving and
        its strategy, where those who left for other reasons are missing at random.
    delta, delta_part
        A shift of the linear predictor after dropout: one for all arms but the reference, or one
        for each arm. It moves the named part of the family, or else every part.
    change_from
        The time that changes are counted from, or None for levels.
    measure
        How two arms are compared: "difference", "ratio", "odds_ratio" or "standardised".
    variance
        "posterior", or "rubin" for multiple imputation and Rubin's rules.
    responder
        Who counts as a responder. With it, the only scale is their share.
    weights
        Whether covariates are as in the trial, "proportional", or as in least-squares means,
        "equal".
    reread
        A covariate that is given its other role, to see whether that matters: averaged arm by arm
        if it is a baseline covariate, and over everyone if it follows the assignment.
    """

    times: tuple[float, ...]
    scales: tuple[str, ...]
    arms: tuple[Arms, Arms] | None = None
    elements: str = "new"
    by: str | None = None
    subgroup: str | None = None
    other_subgroup: str | None = None
    dropout: str | tuple[tuple[str, str], ...] = "mar"
    delta: float | tuple[float, ...] = 0.0
    delta_part: str | None = None
    change_from: float | None = None
    measure: str = "difference"
    variance: str = "posterior"
    responder: Responder | None = None
    weights: str = "proportional"
    reread: str | None = None

    @property
    def reference_based(self) -> bool:
        if isinstance(self.dropout, str):
            return self.dropout != "mar"
        return any(strategy != "mar" for _, strategy in self.dropout)

    @property
    def shifted(self) -> bool:
        return any(self.delta) if isinstance(self.delta, tuple) else bool(self.delta)

    @property
    def at_random(self) -> bool:
        """Whether outcomes after dropout are taken as missing at random."""
        return not (self.reference_based or self.shifted)

    @property
    def rubin(self) -> bool:
        return self.variance == "rubin"

    @property
    def between_visits(self) -> bool:
        """Whether it has a meaning at other times than the planned visits."""
        return self.at_random and not (self.rubin or self.responder)

    @property
    def baseline_visit(self) -> float | None:
        """The time that a responder's fall or rise is counted from, if that is a visit."""
        return self.responder.visit if self.responder else None

    @property
    def is_ratio(self) -> bool:
        return self.measure in ("ratio", "odds_ratio")

    @property
    def comparator(self) -> Arms:
        """The arm or arms that the others are compared with."""
        return self.arms[1] if self.arms else (0,)

    def delta_in(self, arm: int) -> float:
        return self.delta[arm] if isinstance(self.delta, tuple) else self.delta * (arm > 0)

    def under_mar(self) -> Self:
        return replace(self, dropout="mar", delta=0.0, delta_part=None)

    def for_margins(self) -> Self:
        """Without what the draws of margins do not depend on, so that like requests share work."""
        compares_people = self.comparator != (0,) and "chance_higher" in self.scales
        return replace(
            self.under_mar() if self.at_random else self,
            arms=self.arms if compares_people else None,
            by=None if self.subgroup is None else self.by,
            other_subgroup=None,
            change_from=None,
            measure="difference",
            variance="posterior",
        )
