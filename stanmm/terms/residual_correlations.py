"""The forms that the correlation of a subject's residuals can take."""

from itertools import combinations

import numpy as np

from stanmm.common.arrays import Array
from stanmm.priors.scale import bartlett


class Correlation:
    """No correlation, and what the other forms share.

    A form has `count` parameters. Without constraints they are `free`, and the tanh of each is a
    beta variable on (-1, 1) whose two shapes are `shape`. With constraints they are a `value`,
    which Stan calls `variable`. Both can have any leading axes. A `place` is a visit's number
    where the form is `on_visits`, and otherwise a time.
    """

    words, variable, prior = "independent", "", ("", "")
    dims: tuple[str, ...] = ()
    count, on_visits = 0, False

    def __init__(self, visits: list[str]) -> None:
        self.visits = visits
        self.shape: Array | float = 1.0

    def free_at(self, correlation: float) -> Array:
        """With this correlation between neighbouring rows of a subject."""
        return np.arctanh(correlation) * (np.arange(self.count) == 0)

    def value(self, free: Array) -> Array:
        return np.tanh(free)

    def log_prior(self, free: Array) -> Array:
        """Of each parameter, up to a constant."""
        return -2 * self.shape * np.logaddexp(free, -free)

    def draw_prior(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return self.value(np.arctanh(rng.uniform(-1, 1, (*shape, self.count))))

    def matrix(self, value: Array, place: Array) -> Array:
        """[..., place, place]"""
        return np.broadcast_to(np.eye(len(place)), (*value.shape, len(place), len(place)))

    def summaries(self, value: Array, term: str) -> dict[str, Array]:
        """From one arm's draws. `term` starts the names' brackets."""
        return {}


def _distances(place: Array) -> Array:
    return np.abs(place[:, None] - place)


class Ar1(Correlation):
    words, variable, prior = "AR(1) by visit", "residual_rho", ("rho", "uniform(-1, 1)")
    count, on_visits = 1, True

    def value(self, free: Array) -> Array:
        return np.tanh(free[..., 0])

    def matrix(self, value: Array, place: Array) -> Array:
        return value[..., None, None] ** _distances(place)

    def summaries(self, value: Array, term: str) -> dict[str, Array]:
        return {f"rho[{term}]": value}


class Exponential(Correlation):
    """The value is the correlation of times that are `lag` apart, so its prior has no units."""

    words, variable, count = "exponentially correlated in time", "residual_rho", 1

    def __init__(self, visits: list[str], lag: float) -> None:
        super().__init__(visits)
        self.lag, self.prior = lag, ("cor", f"uniform(0, 1) at a lag of {lag:g}")

    def free_at(self, correlation: float) -> Array:
        return np.arctanh([2 * max(correlation, 0.1) - 1])

    def value(self, free: Array) -> Array:
        return 1 / (1 + np.exp(-2 * free[..., 0]))

    def matrix(self, value: Array, place: Array) -> Array:
        return value[..., None, None] ** (_distances(place) / self.lag)

    def summaries(self, value: Array, term: str) -> dict[str, Array]:
        return {f"cor[{term}:lag {self.lag:g}]": value, f"range[{term}]": -self.lag / np.log(value)}


class Toeplitz(Correlation):
    """The value has the partial autocorrelations. Any such numbers between -1 and 1 give a
    positive definite matrix (Barndorff-Nielsen and Schou 1973).
    """

    words, variable, on_visits = "Toeplitz by visit", "residual_partial", True
    prior, dims = ("cor", "uniform(-1, 1) on each partial autocorrelation"), ("residual_lag",)

    def __init__(self, visits: list[str]) -> None:
        super().__init__(visits)
        self.count = len(visits) - 1

    def by_lag(self, value: Array) -> Array:
        """The correlations at lags 0, 1 and so on, by the Durbin-Levinson recursion."""
        found, slopes = np.ones((*value.shape[:-1], self.count + 1)), value[..., :0]
        for k in range(self.count):
            partial, unexplained = value[..., k, None], (1 - value[..., :k] ** 2).prod(axis=-1)
            explained = (slopes * found[..., k:0:-1]).sum(axis=-1)
            found[..., k + 1] = explained + value[..., k] * unexplained
            slopes = np.concatenate([slopes - partial * slopes[..., ::-1], partial], axis=-1)
        return found

    def matrix(self, value: Array, place: Array) -> Array:
        return self.by_lag(value)[..., _distances(place)]

    def summaries(self, value: Array, term: str) -> dict[str, Array]:
        return {f"cor[{term}:lag {k}]": own for k, own in enumerate(self.by_lag(value).T[1:], 1)}


class Unstructured(Correlation):
    """The value is the Cholesky factor, and the free parameters give the partial correlations of
    Lewandowski, Kurowicka and Joe (2009).
    """

    words, variable, on_visits = "unstructured", "residual_corr", True
    prior, dims = ("cor", "lkj(1)"), ("visit", "visit_2")

    def __init__(self, visits: list[str]) -> None:
        super().__init__(visits)
        self.given = np.tril_indices(len(visits), -1)[1]
        self.count, self.shape = len(self.given), (len(visits) - self.given) / 2

    def free_at(self, correlation: float) -> Array:
        return np.arctanh(correlation / (1 + self.given * correlation))

    def value(self, free: Array) -> Array:
        partial = np.tile(np.eye(len(self.visits)), (*free.shape[:-1], 1, 1))
        partial[..., *np.tril_indices(len(self.visits), -1)] = np.tanh(free)
        partial[..., 1:] *= np.sqrt(np.cumprod(1 - partial[..., :-1] ** 2, axis=-1))
        return partial

    def draw_prior(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        size = len(self.visits)
        lower = bartlett(size + 1.0 - np.arange(size), int(np.prod(shape)), rng)
        return (lower / np.linalg.norm(lower, axis=2, keepdims=True)).reshape(*shape, size, size)

    def matrix(self, value: Array, place: Array) -> Array:
        return value[..., place, :] @ value[..., place, :].swapaxes(-1, -2)

    def summaries(self, value: Array, term: str) -> dict[str, Array]:
        matrix = value @ value.swapaxes(1, 2)
        return {
            f"cor[{term}:{one},{other}]": matrix[:, i, j]
            for (i, one), (j, other) in combinations(enumerate(self.visits), 2)
        }


ON_VISITS: dict[str, type[Correlation]] = {
    "ar1": Ar1,
    "toeplitz": Toeplitz,
    "unstructured": Unstructured,
}
