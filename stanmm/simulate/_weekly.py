"""Weekly rolling groups, in which each session acts from the time that it is attended."""

import numpy as np
import pandas as pd

from stanmm.simulate._simulated import Simulated

GROUPS, SESSIONS, CLIENTS = 5, 24, 14  # sessions and clients of each group
OFFERED = 8  # sessions in a row, from the one at which a client enters
WEEKS = np.array([0, 4, 8, 12])
PER_SESSION, HALF_LIFE = -1.0, 12.0


def weekly_groups(seed: int = 0) -> Simulated:
    """A simulated trial of weekly rolling groups, whose sessions add up and then fade.

    Of 140 clients, 70 are offered eight weekly sessions in one of five rolling groups. Some miss
    sessions or stop coming. A session lowers the score by 1 on average, neighbouring sessions are
    alike, and an effect halves in 12 weeks. Clients with high scores are likelier to drop out.

    Parameters
    ----------
    seed : int
        The same seed gives the same trial.

    Returns
    -------
    Simulated
        `visits` has client, arm, week and score. `attendance` has client, session, group and week,
        counted from the client's own baseline. `details["sessions"]` has the true session effects.

    Examples
    --------
    >>> trial = sm.simulate.weekly_groups(seed=1)
    >>> sm.Membership(trial.attendance, "session", "car", group="group", time="week")
    """
    rng, treated = np.random.default_rng(seed), GROUPS * CLIENTS
    walk = rng.normal(0, 0.25, (GROUPS, SESSIONS)).cumsum(axis=1)
    effect = PER_SESSION + walk - walk.mean(axis=1, keepdims=True) + rng.normal(0, 0.2, (GROUPS, 1))
    entry = np.round(np.linspace(0, SESSIONS - OFFERED, CLIENTS)).astype(int)
    offered = (np.arange(GROUPS)[:, None] * SESSIONS + entry).reshape(-1, 1) + np.arange(OFFERED)
    week = np.arange(1, OFFERED + 1)
    chance = 0.85 * 0.95**week  # of coming, while 5% stop for good each week
    stays = (rng.random(offered.shape) < 0.95).cumprod(axis=1)
    came = stays * (rng.random(offered.shape) < 0.85) > 0
    left = (week <= WEEKS[:, None]) * 0.5 ** ((WEEKS[:, None] - week) / HALF_LIFE)
    score = (
        rng.normal(40, 5, (2 * treated, 1)) - [0, 2, 3, 3.5] + rng.normal(0, 3, (2 * treated, 4))
    )
    score[:treated] += (came * effect.ravel()[offered]) @ left.T
    leaves = rng.random((2 * treated, 3)) < np.where(score[:, :3] > 40, 0.09, 0.04)
    score[:, 1:][leaves.cumsum(axis=1) > 0] = np.nan
    visits = {
        "client": np.repeat(np.arange(1, 2 * treated + 1), len(WEEKS)),
        "arm": np.repeat(["group", "usual"], treated * len(WEEKS)),
        "week": np.tile(WEEKS, 2 * treated),
        "score": score.ravel().round(1),
    }
    client, place = np.nonzero(came)
    attendance = {
        "client": client + 1,
        "session": offered[came] + 1,
        "group": offered[came] // SESSIONS + 1,
        "week": week[place],
    }
    true = PER_SESSION * left @ chance
    truth = {f"group - usual at {t}": float(v) for t, v in zip(WEEKS[1:], true[1:], strict=True)}
    sessions = pd.DataFrame({"session": np.arange(effect.size) + 1, "effect": effect.ravel()})
    return Simulated(
        pd.DataFrame(visits),
        truth | {"sigma": 3.0},
        pd.DataFrame(attendance),
        {"sessions": sessions},
    )
