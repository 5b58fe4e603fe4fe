"""Whether the share of responders that the fitted distribution gives is the one in the data."""

from dataclasses import replace

import numpy as np

from stanmm.diagnostics.agreement import LEVEL, limit
from stanmm.diagnostics.check import Check, NotMade
from stanmm.diagnostics.evidence import Evidence, centre_and_spread
from stanmm.errors import listing
from stanmm.estimand.definition import RESPONDERS
from stanmm.trial.visits import shown

# In direct errors. The two estimates share their data, so their gap varies less than either does.
LEAST_GAP_SD = 0.6


def responders(evidence: Evidence) -> list[str]:
    """Dropout or an imbalance can part the raw share from a right model's. So the model must also
    miss the share that allows for those. Each arm is compared, and each against the reference.
    """
    if evidence.requested.rubin:
        raise NotMade("under Rubin's rules, the responders who were seen are counted as they are")
    evidence.require_direct()
    trial, tables = evidence.trial, evidence.fit._tables
    estimand = replace(evidence.requested, by=None, arms=None, measure="difference")
    shares = tables.margin_draws(estimand)[RESPONDERS]
    both = [tables.direct_effects.within(estimand, None, raw) for raw in (True, False)]
    sums = {arm: {a: 1.0} for a, arm in enumerate(trial.arms)}
    sums |= {f"{arm} - {trial.arms[0]}": {a: 1.0, 0: -1.0} for a, arm in enumerate(trial.arms) if a}
    found = []
    for t, time in enumerate(estimand.times):
        for name, signs in sums.items():
            median, spread = centre_and_spread(shares[:, list(signs), t] @ list(signs.values()))
            weights, excess = {(a, time): sign for a, sign in signs.items()}, []
            raw, adjusted = (direct.estimate(weights, RESPONDERS) for direct in both)
            for value, error, df in (raw, adjusted):
                # A share near 0 or 1 has too small an error of its own.
                sizes = [int((trial.arm == a).sum()) for a in signs]
                fitted = np.median(shares[:, list(signs), t], axis=0)
                variances = fitted * (1 - fitted) / sizes
                error = np.maximum(error, float(variances.sum()) ** 0.5)
                gap_variance = np.maximum(error**2 - spread**2, (LEAST_GAP_SD * error) ** 2)
                gap_sd = np.sqrt(gap_variance)
                count = len(sums) * len(estimand.times)
                allowed = gap_sd * limit(count, max(df, min(sizes) - 1))
                excess.append(float(abs(median - value) / allowed))
            if np.isfinite(excess).all():
                what = f"{name} at {shown(time, trial.visits)}"
                found.append((min(excess), f"{what}: {median:.0%} against {raw.value:.0%}"))
    if not found:
        raise NotMade("too few subjects were seen to give a raw share")
    missed = [text for excess, text in sorted(found, reverse=True) if excess > 1]
    return [
        f"The model's share of responders disagrees with the raw share: {listing(missed, 3)}. "
        "Likely cause: the outcome lacks the model's distribution, as when it is skewed or its "
        'spread grows with its level. Try another family; or variance = "rubin", which uses the '
        "model only for the missing outcomes."
    ] * bool(missed)


RESPONDER_SHARES = Check(
    "responders",
    f"each share of responders is within chance of the raw share, at a level of {LEVEL:.0%}",
    responders,
)
