"""A chain in which an arm has clusters of its own throughout is stuck, whatever its R-hat."""

import numpy as np
import small

from stanmm.diagnostics.sampling import arms_apart


def test_an_arm_that_shares_no_cluster_in_one_chain_is_named():
    fit = small.model(small.dp()).fit(small.VISITS, **small.QUICK)
    assert arms_apart(fit) == [] and not any("share no cluster" in text for text in fit.warnings)
    labels, arm = fit.draws["cluster"].copy(), fit.design.trial.arm
    first_chain = slice(len(labels) // fit.chains)
    labels[first_chain] = 2 * arm + np.arange(len(arm)) % 2
    stuck = type(fit)(
        fit.design, fit.draws | {"cluster": labels}, fit.statistics, fit.code, {}, fit.info
    )
    assert arms_apart(stuck) == fit.design.trial.arms
    assert any("share no cluster" in text for text in stuck.warnings)
    labels[first_chain][::2, 0] = labels[first_chain][::2, arm != arm[0]][:, 0]
    assert arms_apart(stuck) == []
