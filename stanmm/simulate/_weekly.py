"""Weekly rolling groups, in which each session acts from the time that it is attended."""

import numpy as np
import pandas as pd
from scipy.special import expit

from stanmm.common.arrays import Array
from stanmm.common.simulated import Simulated

GROUPS, SESSIONS, CLIENTS = 5, 24, 14  # sessions and clients of each group
OFFERED = 8  # sessions in a row, from the one at which a client enters
WEEKS = np.array([0, 4, 8, 12])
PER_SESSION, HALF_LIFE = -1.0, 12.0
WEEK = np.arange(1, OFFERED + 1)  # of each session offered
LEFT = (WEEKS[:, None] >= WEEK) * 0.5 ** ((WEEKS[:, None] - WEEK) / HALF_LIFE)  # [visit, session]
LOG_ODDS_PER_POINT, SHAPE = 0.4, 3.0  # for drinks: a session's effect, and the negative binomial's
GROUPS_FOR_TRUTH = 5000


def _sessions(rng: np.random.Generator, groups: int) -> tuple[Array, Array, Array]:
    """Each session's effect; and by client, the sessions offered and whether they came."""
    walk = rng.normal(0, 0.25, (groups, SESSIONS)).cumsum(axis=1)
    effect = PER_SESSION + walk - walk.mean(axis=1, keepdims=True) + rng.normal(0, 0.2, (groups, 1))
    entry = np.round(np.linspace(0, SESSIONS - OFFERED, CLIENTS)).astype(int)
    offered = (np.arange(groups)[:, None] * SESSIONS + entry).reshape(-1, 1) + np.arange(OFFERED)
    stays = (rng.random(offered.shape) < 0.95).cumprod(axis=1)
    return effect.ravel(), offered, stays * (rng.random(offered.shape) < 0.85) > 0


def _scores(rng: np.random.Generator, received: Array) -> tuple[Array, Array, dict[str, float]]:
    """Outcomes by client and visit, whether each is high, and the true values."""
    score = rng.normal(40, 5, (len(received), 1)) - [0, 2, 3, 3.5]
    score = score + rng.normal(0, 3, received.shape) + received
    chance = 0.85 * 0.95**WEEK  # of coming, while 5% stop for good each week
    return score.round(1), score > 40, _effects(PER_SESSION * LEFT @ chance) | {"sigma": 3.0}


def _drinking(rng: np.random.Generator, clients: int) -> tuple[Array, Array]:
    """Without sessions: the log odds of any drink, and the count's mean before zero is cut off."""
    own = rng.multivariate_normal([0, 0], [[1.44, 0.3], [0.3, 0.25]], clients, method="cholesky")
    return own[:, :1] + [1.2, 0.9, 0.8, 0.8], np.exp(own[:, 1:] + [2.2, 2.1, 2.05, 2.05])


def _drinks(rng: np.random.Generator, received: Array) -> tuple[Array, Array, dict[str, float]]:
    """As `_scores`. The true effects have no closed form, so they are means over many clients."""
    log_odds, mean = _drinking(rng, len(received))
    count = np.zeros(received.shape)
    while (lacking := count == 0).any():
        count[lacking] = rng.negative_binomial(SHAPE, SHAPE / (SHAPE + mean[lacking]))
    count *= rng.random(count.shape) < expit(log_odds + received)
    fixed = np.random.default_rng(0)
    effect, offered, came = _sessions(fixed, GROUPS_FOR_TRUTH)
    log_odds, mean = _drinking(fixed, len(offered))
    change = expit(log_odds + LOG_ODDS_PER_POINT * (came * effect[offered]) @ LEFT.T)
    change -= expit(log_odds)
    true = (change * mean / (1 - (1 + mean / SHAPE) ** -SHAPE)).mean(axis=0)
    return count, count > 10, _effects(true)


def _effects(true: Array) -> dict[str, float]:
    return {f"group - usual at {t}": float(v) for t, v in zip(WEEKS[1:], true[1:], strict=True)}


def weekly_groups(seed: int = 0, drinks: bool = False) -> Simulated:
    """A simulated trial of weekly rolling groups, whose sessions add up and then fade.

    Of 140 clients, 70 are offered eight weekly sessions in one of five rolling groups. Some miss
    sessions or stop coming. A session lowers the score by 1 on average, neighbouring sessions are
    alike, and an effect halves in 12 weeks. Clients with high scores are likelier to drop out.

    Parameters
    ----------
    seed : int
        The same seed gives the same trial.
    drinks : bool
        Give the drinks of the past week, a count with many zeros, in place of the score. A session
        then lowers the log odds of any drinking by 0.4 on average, and leaves the amount alone.

    Returns
    -------
    Simulated
        `visits` has client, arm, week, and score or drinks. `attendance` has client, session, group
        and week, counted from the client's own baseline. `details["sessions"]` has the true session
        effects.

    Examples
    --------
    >>> trial = sm.simulate.weekly_groups(seed=1)
    >>> sm.Membership(trial.attendance, "session", "car", group="group", time="week")
    """
    rng, treated = np.random.default_rng(seed), GROUPS * CLIENTS
    effect, offered, came = _sessions(rng, GROUPS)
    effect *= LOG_ODDS_PER_POINT if drinks else 1
    received = np.vstack([(came * effect[offered]) @ LEFT.T, np.zeros((treated, len(WEEKS)))])
    outcome, high, truth = (_drinks if drinks else _scores)(rng, received)
    leaves = rng.random((2 * treated, 3)) < np.where(high[:, :3], 0.09, 0.04)
    outcome[:, 1:][leaves.cumsum(axis=1) > 0] = np.nan
    visits = {
        "client": np.repeat(np.arange(1, 2 * treated + 1), len(WEEKS)),
        "arm": np.repeat(["group", "usual"], treated * len(WEEKS)),
        "week": np.tile(WEEKS, 2 * treated),
        "drinks" if drinks else "score": outcome.ravel(),
    }
    client, place = np.nonzero(came)
    attendance = {
        "client": client + 1,
        "session": offered[came] + 1,
        "group": offered[came] // SESSIONS + 1,
        "week": WEEK[place],
    }
    sessions = pd.DataFrame({"session": np.arange(effect.size) + 1, "effect": effect})
    return Simulated(pd.DataFrame(visits), truth, pd.DataFrame(attendance), {"sessions": sessions})
