"""Properties of the prox, and the fast solver against its oracles."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning

from nsslope_nb import lambda_adjusted, lambda_bh, prox_sorted_l1, slope
from nsslope_nb.algorithm import node_regressions, unit_norm
from nsslope_nb.fista import duality_gap
from nsslope_nb.norm import dual_norm, sorted_l1_norm
from nsslope_nb.reference import sqrt_slope_cvxpy
from nsslope_nb.scores import assert_level
from nsslope_nb.simulate import autoregressive, block, chain, sample
from nsslope_nb.solver.correlations import correlate
from nsslope_nb.solver.nodes import fit_nodes
from nsslope_nb.solver.workers import Workers

seeded = settings(derandomize=True, deadline=None, database=None)


@st.composite
def prox_problems(draw):
    size = draw(st.integers(1, 50))
    entries = st.floats(-100, 100) | st.sampled_from([0.0, 1.0, -1.0])
    z, y = (np.array(draw(st.lists(entries, min_size=size, max_size=size))) for _ in range(2))
    lam = draw(st.lists(st.floats(0.01, 50), min_size=size, max_size=size))
    return z, y, np.sort(lam)[::-1]


@seeded
@given(prox_problems())
def test_prox_meets_the_optimality_conditions(problem):
    z, _, lam = problem
    x = prox_sorted_l1(z, lam)
    assert dual_norm(z - x, lam) <= 1 + 1e-9
    assert (z - x) @ x == pytest.approx(sorted_l1_norm(x, lam), abs=1e-7)


@seeded
@given(prox_problems())
def test_prox_is_nonexpansive_and_follows_signs_and_order(problem):
    z, y, lam = problem
    x = prox_sorted_l1(z, lam)
    assert np.linalg.norm(x - prox_sorted_l1(y, lam)) <= np.linalg.norm(z - y) + 1e-9
    assert np.allclose(prox_sorted_l1(-z[::-1], lam), -x[::-1])


@seeded
@given(st.integers(1, 300), st.floats(1e-6, 0.999), st.integers(1, 10_000))
def test_adjusted_sequence_never_rises_and_is_at_least_bh(d, q, n):
    lam = lambda_adjusted(d, q, n)
    assert np.isfinite(lam).all() and (np.diff(lam) <= 0).all() and (lam >= lambda_bh(d, q)).all()


@pytest.mark.parametrize("lam", [[1, 2], [1, -1], [1], [np.nan, 1]])
def test_bad_lambdas_are_refused(lam):
    with pytest.raises(ValueError, match="lambda"):
        prox_sorted_l1([1, 2], lam)
    with pytest.raises(ValueError, match="lambda"):
        slope(np.eye(2), [1, 2], lam)


def hard_inputs():
    rng = np.random.default_rng(0)
    base = rng.standard_normal((80, 15))
    return {
        "AR(1) 0.99": sample(autoregressive(60, 0.99), 150),
        "dominant factor": rng.standard_normal((80, 60)) + 5 * rng.standard_normal((80, 1)),
        "p = 100 n": sample(autoregressive(2000, 0.95), 20),
        "near-duplicates": np.c_[base, base[:, :5] + 1e-3 * rng.standard_normal((80, 5))],
        "dense": rng.standard_normal((1000, 25)) @ rng.standard_normal((25, 25)),
        "p = 2": sample(block(2), 50),
    }


HARD = hard_inputs()


def solve(X, lam, megabytes=1024):
    with config_context(working_memory=megabytes):
        return fit_nodes(Workers(correlate(unit_norm(X)[0])), lam)


@pytest.mark.parametrize("megabytes", [1024, 0])
@pytest.mark.parametrize("sequence", ["adjusted", "bh"])
@pytest.mark.parametrize("name", HARD)
def test_certificate_holds_when_recomputed_from_the_data(name, sequence, megabytes):
    (n, p), Z = HARD[name].shape, unit_norm(HARD[name])[0]
    lam = lambda_bh(p - 1, 0.1) if sequence == "bh" else lambda_adjusted(p - 1, 0.1, n)
    fit = solve(HARD[name], lam, megabytes)
    assert fit.converged.all() and fit.coef.nnz > 0
    for i in range(0, p, 1 + p // 50):
        A, b = np.delete(Z, i, axis=1), np.delete(fit.coef[[i]].toarray(), i)
        noise = np.linalg.norm(Z[:, i] - A @ b)
        assert fit.noise[i] == pytest.approx(noise, rel=1e-6)
        assert duality_gap(A, Z[:, i], noise * lam / np.sqrt(n), b) <= 1e-7


@pytest.mark.parametrize("name", HARD)
def test_fast_solver_agrees_with_an_oracle(name):
    (n, p), Z = HARD[name].shape, unit_norm(HARD[name])[0]
    lam = lambda_adjusted(p - 1, 0.05, n)
    coef = solve(HARD[name], lam).coef
    i = int(np.argmax(np.diff(coef.indptr)))
    # CVXPY's sorted norm has p² terms, so the widest case is checked with the plain FISTA.
    A, ours = np.delete(Z, i, axis=1), np.delete(coef[[i]].toarray(), i)
    if p > 100:
        noise = np.linalg.norm(Z[:, i] - A @ ours)
        oracle = slope(A, Z[:, i], noise * lam / np.sqrt(n), tol=1e-8).coef
    else:
        oracle = sqrt_slope_cvxpy(A, Z[:, i], lam / np.sqrt(n))
    assert np.abs(ours - oracle).max() < 1e-4


def test_fast_solver_gives_algorithm_1s_graph_at_the_papers_tolerances():
    X, lam = sample(block(40), 300), lambda_adjusted(39, 0.05, 300)
    plain, fast = node_regressions(unit_norm(X)[0], lam)[0], solve(X, lam).coef.toarray()
    assert np.array_equal(plain != 0, fast != 0) and np.abs(plain - fast).max() < 1e-3


@settings(seeded, max_examples=300)
@given(st.integers(0, 2**32 - 1))
def test_solver_converges_on_degenerate_data(seed):
    rng = np.random.default_rng(seed)
    n, p, rank = rng.integers(5, 60), rng.integers(2, 30), rng.integers(1, 30)
    X = rng.standard_normal((n, rank)) @ rng.integers(-1, 2, (rank, p))
    X += rng.choice([1e-14, 1e-8, 1e-4, 1e-2, 1]) * rng.standard_normal((n, p))
    lam = np.sort(rng.choice([0.3, 1, 2, 3], p - 1))[::-1].copy()
    fit = solve(X, rng.choice([lam, lambda_bh(p - 1, 0.5), lambda_adjusted(p - 1, 0.05, n)]))
    assert fit.converged.all() and np.isfinite(fit.coef.data).all()


def test_the_check_of_a_level_can_fail(monkeypatch):
    monkeypatch.setenv("NSSLOPE_QUICK", "0")
    table = pd.DataFrame({"FDR": [0.06, 0.2], "FDR s.e.": 0.01}, ["near q", "far over"])
    assert_level(table, {"far over": 0.2})
    for wrong in ({}, {"far over": 0.3}):
        with pytest.raises(AssertionError, match="far over"):
            assert_level(table, wrong)


def test_the_solvers_never_stop_early_in_silence():
    Z, lam = unit_norm(sample(chain(6), 200))[0], lambda_adjusted(5, 0.05, 200)
    with pytest.warns(ConvergenceWarning, match="duality gap"):
        slope(Z[:, 1:], Z[:, 0], lam / 100, max_iter=3)
    with pytest.warns(ConvergenceWarning, match="settled: 0, 1, 2"):
        node_regressions(Z, lam, max_iter=1)
    with pytest.raises(ValueError, match="sparse"):
        slope(sparse.csr_array(Z[:, 1:]), Z[:, 0], lam)


def test_the_adjusted_sequence_at_its_extremes():
    bh = lambda_bh(499, 0.05)
    assert np.isclose(lambda_adjusted(499, 0.05, 400)[1], bh[1] * np.sqrt(1 + bh[0] ** 2 / 398))
    assert np.allclose(lambda_adjusted(499, 0.05, 10**12), bh)
    assert all((lambda_adjusted(499, 0.05, n) == bh[0]).all() for n in (1, 2, 3, 100))
