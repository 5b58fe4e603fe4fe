"""Which sweeps over the clusters a model gets, if any."""

from stanmm.common import tuning_constants as constants
from stanmm.inference.gibbs import BlockedGibbs, is_conjugate
from stanmm.inference.gibbs_any_family import AnyFamilyGibbs
from stanmm.inference.gibbs_by_cluster import ByClusterGibbs
from stanmm.inference.sweeps import Sweeps, can_sweep
from stanmm.model.design import Design


def _pays_by_cluster(design: Design) -> bool:
    """NUTS is slow where many attendees pin each element's effects down. The sweeps draw the arms'
    coefficients under a flat prior, so a tight one of the user's would seldom accept them.
    """
    assert design.effects is not None
    elements = sum(len(bound.graph) for bound in design.by_cluster)
    enough = max(constants.FEWEST_ATTENDEES, constants.ATTENDEES_PER_ELEMENT * elements)
    width = (1 + elements) * len(design.effects.scale.columns)
    return (
        len(design.by_cluster[0].attendees) >= enough
        and len(design.trial.y) * width**2 < constants.MOST_SWEEP_OPERATIONS
        and not design.model.options.coefficients
    )


def sweeps_for(design: Design) -> type[Sweeps] | None:
    if not can_sweep(design):
        return None
    if design.by_cluster:
        known = all(bound.distribution.sd_index() is not None for bound in design.by_cluster)
        pays = is_conjugate(design) and known and _pays_by_cluster(design)
        return ByClusterGibbs if pays else None
    if is_conjugate(design):
        return BlockedGibbs
    # The other normal models have such cheap gradients that NUTS alone is as fast.
    return AnyFamilyGibbs if design.likelihood.effects_reach_explicit else None
