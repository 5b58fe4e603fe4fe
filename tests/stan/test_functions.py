"""Each Stan function on its own, against NumPy or SciPy. The test of `name` is `test_name`."""

import re

import numpy as np
import pytest
from scipy import linalg, special, stats

from stanmm.common.files import shipped
from stanmm.engines import Embedded, Request

TEMPLATES = shipped("stan_templates")
SOURCES = {path.stem: path.read_text("utf-8") for path in TEMPLATES.glob("functions/*.stan")}
DEFINITION = re.compile(r"^\s*(?:array\[,*\] )?(?:void|int|real|\w*vector|matrix) (\w+)\(", re.M)
sizes = pytest.mark.parametrize("n", [1, 3])


def declaration(value):
    """The Stan type that holds an array."""
    shape = ", ".join(map(str, value.shape))
    if value.dtype.kind == "i":
        return f"array[{shape}] int" if shape else "int"
    return ["real", f"vector[{shape}]", f"matrix[{shape}]"][value.ndim]


def with_callees(text):
    """The names of the library's functions that some Stan text needs."""
    called = {name for name in SOURCES if re.search(rf"\b{name}\(", text)}
    needed = called | {n for n in SOURCES for c in called if re.search(rf"\b{n}\(", SOURCES[c])}
    return called if needed == called else with_callees(" ".join(f"{n}(" for n in needed))


def assert_gives(expected, expression, **inputs):
    """Evaluate a Stan expression of the inputs, and compare it with what is expected."""
    expected, inputs = np.asarray(expected), {n: np.asarray(v) for n, v in inputs.items()}
    functions = "".join(SOURCES[name] for name in sorted(with_callees(expression)))
    data = "".join(f"{declaration(value)} {name};\n" for name, value in inputs.items())
    code = f"""
        functions {{ {functions} }}
        data {{ {data} }}
        parameters {{ real unused; }}
        model {{ unused ~ std_normal(); }}
        generated quantities {{ {declaration(expected)} result = {expression}; }}
    """
    engine = Embedded(code, {name: value.tolist() for name, value in inputs.items()})
    found = engine.sample(Request(1, chains=1, warmup=0, draws=1, cores=1)).draws["result"]
    np.testing.assert_allclose(found[0, 0], expected, rtol=1e-9, atol=1e-11)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def covariances(rng, n, count=4):
    return np.reshape(stats.wishart(n + 2, np.eye(n)).rvs(count, rng), (count, n, n))


def pack(matrices):
    return matrices[..., *np.tril_indices(matrices.shape[-1])]


def test_every_function_has_a_file_a_comment_and_a_test():
    defined = [
        (path.parent.name, path.stem, name)
        for path in TEMPLATES.rglob("*.stan")
        for name in DEFINITION.findall(path.read_text("utf-8"))
    ]
    assert sorted(defined) == sorted(("functions", name, name) for name in SOURCES)
    assert [name for name, text in SOURCES.items() if not re.match(r"// \w+ \w+", text)] == []
    assert [name for name in SOURCES if f"test_{name}" not in globals()] == []


def test_the_comparison_fails_for_a_wrong_function(monkeypatch):
    monkeypatch.setitem(SOURCES, "cell", SOURCES["cell"].replace("r - 1", "r + 1"))
    with pytest.raises(AssertionError, match="Not equal"):
        test_cell()


def test_cell():
    rows, columns = np.tril_indices(4)
    calls = ", ".join(f"cell({r + 1}, {c + 1})" for r, c in zip(rows, columns, strict=True))
    assert_gives(np.arange(1, 11), f"{{{calls}}}")


@sizes
def test_packed(n, rng):
    A = rng.normal(size=(n, n))
    assert_gives(pack(A), "packed(A)'", A=A)


@sizes
def test_outer_rows(n, rng):
    x = rng.normal(size=(4, n))
    assert_gives([pack(np.outer(z, z)) for z in x], "outer_rows(x)", x=x)


@sizes
def test_add_precision(n, rng):
    information, (prior,) = covariances(rng, n), covariances(rng, n, 1)
    expected = pack(information + np.linalg.inv(prior))
    assert_gives(expected, "add_precision(A, L)", A=pack(information), L=np.linalg.cholesky(prior))


@sizes
def test_cholesky_rows(n, rng):
    A = covariances(rng, n)
    assert_gives(pack(np.linalg.cholesky(A)), "cholesky_rows(A, n)", A=pack(A), n=n)


@sizes
def test_forward_rows(n, rng):
    roots, b = np.linalg.cholesky(covariances(rng, n)), rng.normal(size=(4, n))
    expected = np.linalg.solve(roots, b[..., None])[..., 0]
    assert_gives(expected, "forward_rows(roots, b)", roots=pack(roots), b=b)


@sizes
def test_backward_rows(n, rng):
    roots, b = np.linalg.cholesky(covariances(rng, n)), rng.normal(size=(4, n))
    expected = np.linalg.solve(roots.mT, b[..., None])[..., 0]
    assert_gives(expected, "backward_rows(roots, b)", roots=pack(roots), b=b)


@sizes
def test_log_det_rows(n, rng):
    A = covariances(rng, n)
    expected = np.linalg.slogdet(A).logabsdet.sum() / 2
    assert_gives(expected, "log_det_rows(roots, n)", roots=pack(np.linalg.cholesky(A)), n=n)


def test_sum_by(rng):
    x = rng.normal(size=6)
    expected = [0, x[:2].sum(), 0, x[2], x[3:].sum(), 0]
    assert_gives(expected, "sum_by(x, start)", x=x, start=[1, 1, 3, 3, 4, 7, 7])


def test_running_sum(rng):
    x, kept = rng.normal(size=5), np.array([0, 0.5, 0.2, 0, 1])
    expected = np.linalg.solve(np.eye(5) - np.diag(kept[1:], -1), x)
    assert_gives(expected, "running_sum(x, kept)", x=x, kept=kept)


def test_sum_rows_by(rng):
    x = rng.normal(size=(5, 2))
    expected = [x[:2].sum(axis=0), [0, 0], x[2:].sum(axis=0)]
    assert_gives(expected, "sum_rows_by(x, start)", x=x, start=[1, 3, 3, 6])


def test_block_times(rng):
    stacked, x = rng.normal(size=(6, 3)), rng.normal(size=6)
    expected = linalg.block_diag(stacked[:2, :2], stacked[2:5], stacked[5:, :1]) @ x
    assert_gives(expected, "block_times(A, x, start)", A=stacked, x=x, start=[1, 3, 3, 6, 7])


ISLAND = np.array([2, 1, 2, 3, 1, 2])
IN_ORDER = {"by_island": [2, 5, 1, 3, 6, 4], "start": [1, 3, 6, 7]}


def test_island_means(rng):
    x = rng.normal(size=6)
    expected = [x[np.equal(ISLAND, i)].mean() for i in (1, 2, 3)]
    assert_gives(expected, "island_means(x, by_island, start)", x=x, **IN_ORDER)


def test_centre_islands(rng):
    x = rng.normal(size=6)
    expected = x - [x[np.equal(ISLAND, i)].mean() for i in ISLAND]
    call = "centre_islands(x, island, by_island, start)"
    assert_gives(expected, call, x=x, island=ISLAND, **IN_ORDER)


def test_shrink_along(rng):
    basis, x = stats.ortho_group(5).rvs(random_state=rng), rng.normal(size=5)
    expected = basis @ np.diag([0.2, 0.7, 1, 1, 1]) @ basis.T @ x
    assert_gives(expected, "shrink_along(x, U, by)", x=x, U=basis[:, :2], by=[0.2, 0.7])


@pytest.mark.parametrize("concentration", [0.3, 4.0])
def test_stick_breaking(concentration, rng):
    stick = rng.uniform(0.1, 0.9, 4)
    shares = [*stats.beta(1, concentration).isf(stick), 1]
    weights = [share * np.prod(np.subtract(1, shares[:k])) for k, share in enumerate(shares)]
    assert_gives(np.log(weights), "stick_breaking(stick, a)", stick=stick, a=concentration)


def test_soft_steps(rng):
    position, weight = rng.logistic(size=5), rng.dirichlet(np.ones(4))
    cuts = stats.logistic.ppf(np.cumsum(weight)[:-1])
    expected = stats.logistic.cdf(position[:, None], cuts, 0.3)
    assert_gives(expected, "soft_steps(at, weight, 0.3)", at=position, weight=weight)


@pytest.mark.parametrize(("guarded", "largest"), [(0, 600), (1, 5000)])
def test_sum_out_labels(guarded, largest, rng):
    terms = rng.normal(size=(4, 3)) + np.array([[0], [2], [largest], [-largest]])
    expected = special.logsumexp(terms, axis=1).sum()
    assert_gives(expected, "sum_out_labels(terms, guarded)", terms=terms, guarded=guarded)


@pytest.mark.parametrize("most_visits", [1, 7, 8, 16])
def test_binary_terms(most_visits, rng):
    """Visits are taken seven at a time, so these counts lie on both sides of a batch's end."""
    visits = np.array([most_visits, 0, 1, (most_visits + 1) // 2])
    subject, visit = np.repeat(np.arange(4), visits), np.arange(most_visits)[:, None]
    left = rng.normal(size=(len(subject), 3))
    right = np.vstack([np.ones(2), rng.normal(size=(2, 2))])
    rows = 1 + np.where(visit < visits, visits.cumsum() - visits + visit, len(subject))
    expected = [special.log_expit(left[subject == j] @ right).sum(axis=0) for j in range(4)]
    assert_gives(expected, "binary_terms(left, right, at)", left=left, right=right, at=rows)


@sizes
def test_normal_rows_lpdf(n, rng):
    x, (covariance,) = rng.normal(size=(4, n)), covariances(rng, n, 1)
    expected = stats.multivariate_normal(cov=covariance).logpdf(x).sum()
    expected += x.size * np.log(2 * np.pi) / 2
    assert_gives(expected, "normal_rows_lpdf(x | L)", x=x, L=np.linalg.cholesky(covariance))


def test_gamma_precision_lpdf():
    """Constants are left out, so two points are compared."""
    sd = np.array([0.4, 2.5])
    first, second = stats.gamma(3, scale=1 / 0.7).logpdf(sd**-2) + np.log(2 * sd**-3)
    call = "gamma_precision_lpdf(s[1] | 3, 0.7) - gamma_precision_lpdf(s[2] | 3, 0.7)"
    assert_gives(first - second, call, s=sd)


@pytest.mark.parametrize("n", [2, 3])
def test_wishart_precision_lpdf(n, rng):
    """The Jacobian from SDs and correlations to the precision is differentiated numerically."""
    below = np.tril_indices(n, -1)

    def correlation(point):
        lower = np.zeros((n, n), point.dtype)
        lower[below] = point[n:]
        return np.eye(n) + lower + lower.T

    def precision(point):
        return np.linalg.inv(np.outer(point[:n], point[:n]) * correlation(point))

    def log_density(point):
        # A tiny imaginary step gives a derivative that is exact to rounding.
        steps = point + 1e-20j * np.eye(len(point))
        jacobian = np.array([pack(precision(step)).imag / 1e-20 for step in steps])
        density = stats.wishart(5.5, 0.6 * np.eye(n)).logpdf(precision(point))
        return density + np.linalg.slogdet(jacobian).logabsdet

    a, b = np.hstack([rng.uniform(0.5, 2, (2, n)), rng.uniform(-0.4, 0.4, (2, len(below[0])))])
    assert_gives(
        log_density(a) - log_density(b),
        "wishart_precision_lpdf(a | A, 5.5, 0.6) - wishart_precision_lpdf(b | B, 5.5, 0.6)",
        a=a[:n],
        b=b[:n],
        A=np.linalg.cholesky(correlation(a)),
        B=np.linalg.cholesky(correlation(b)),
    )
