"""Geweke's (2004) joint test of a whole step: latent cells, their mean, graph and prior.

Drawing data from the parameters, and then taking one step of the sampler on those data, must leave
the prior unchanged. The prior is drawn independently here, by rejection.
"""

import numpy as np
import pytest
from scipy import stats

from nsslope_nb.posterior import chains
from nsslope_nb.posterior.cells import Cells
from nsslope_nb.posterior.chains import Chain, Data
from nsslope_nb.posterior.prior import FORBIDDEN, LIKELY, SHAPES, slabs, starting_prior
from nsslope_nb.posterior.sweep import State
from nsslope_nb.tuning import tuned

P, N, STEPS = 4, 6, 30_000
DENSITY_COUNT = 3  # a dense prior, so that most steps have edges to get wrong
DIAGONAL = np.array([1.0, 2.0, 0.5, 1.0])
KINDS = FORBIDDEN * np.eye(P, dtype=np.int8)
KINDS[[0, 1], [1, 0]] = LIKELY
KINDS[[0, 3], [3, 0]] = FORBIDDEN
CUTS = np.array([-np.inf, -0.3, 0.8, np.inf])


def features(K, classes):
    """Bounded functions of a draw, whose means are compared."""
    is_edge = classes > 0
    partial = -K[..., 1, 2] / np.sqrt(K[..., 1, 1] * K[..., 2, 2])
    degree = is_edge[..., 2, :].sum(axis=-1)
    strong = np.isin(classes[..., 1, 2], [4, 8])
    found = is_edge[..., 0, 1], is_edge[..., 2, 3], degree == 3, strong, partial, partial**2
    return np.stack([*found, K[..., 0, 0] < 1, K[..., 1, 1] < 1, K[..., 2, 2] < 1], axis=-1)


def from_the_prior(rng, count=400_000):
    shape = rng.choice(SHAPES, (count, 1))
    w = rng.gamma(shape, 1 / shape, (count, P))
    odds = (
        stats.betaprime(DENSITY_COUNT, P / 2).rvs((count, 1, 1), rng) * w[:, None] * w[:, :, None]
    )
    odds *= np.where(KINDS == LIKELY, stats.betaprime(1, 1).rvs((count, 1, 1), rng), KINDS == 0)
    shares = rng.dirichlet(np.ones(8), count).cumsum(axis=1)
    slab = np.sum(rng.random((count, P, P, 1)) > shares[:, None, None, :-1], axis=-1)
    classes = np.triu((slab + 1) * (rng.random((count, P, P)) < odds / (1 + odds)))
    K = rng.normal(-slabs()[slab, 0], slabs()[slab, 1]) * (classes > 0)
    K = (K + K.mT) * np.sqrt(np.outer(DIAGONAL, DIAGONAL))
    K += rng.exponential(DIAGONAL, (count, P))[:, None] * np.eye(P)
    return features(K, classes + classes.mT)[np.linalg.eigvalsh(K)[:, 0] > 0]


def observed(Z, subjects, loadings=None):
    """Two ratings, a value, and a value that is missing in the first rows."""
    low, high = Z.copy(), Z.copy()
    answers = np.searchsorted(CUTS, Z[:2])
    low[:2], high[:2] = CUTS[answers - 1], CUTS[answers]
    low[3, :2], high[3, :2] = -np.inf, np.inf
    dof = N if subjects is None else N - subjects.max()
    return Data(np.eye(P), dof, Cells(low, high, Z, subjects, dof, 2, loadings))


def from_the_sampler(rng, subjects, loadings):
    state = State(np.diag(DIAGONAL), np.diag(1 / DIAGONAL), np.zeros((P, P), np.int8))
    start = observed(rng.normal(size=(P, N)), subjects, loadings)
    chain = Chain(start, state, starting_prior(KINDS, DIAGONAL, 3), np.random.SeedSequence(1))
    for _ in range(STEPS):
        Z = np.linalg.solve(np.linalg.cholesky(state.precision).T, rng.normal(size=(P, N)))
        if loadings is not None:
            chain.common = chain.loadings @ rng.normal(size=(loadings.shape[1], N))
            Z += chain.common
        chain.latent = Z if subjects is None else Z + chain.intercepts[:, subjects]
        chain.advance(observed(chain.latent, subjects), 1, 0)
        yield features(state.precision, state.classes)


@pytest.mark.parametrize(
    ("subjects", "loadings"),
    [(None, None), (np.arange(N) // 3, np.zeros((P, 2)))],
    ids=["rows", "subjects and factors"],
)
def test_a_step_leaves_the_prior_unchanged(subjects, loadings, monkeypatch):
    monkeypatch.setattr(chains, "LOOKS", 0.1)  # so that the bound dismisses pairs
    rng = np.random.default_rng(0)
    expected = from_the_prior(rng)
    with tuned(density_count=DENSITY_COUNT, loading_variance=0.5):  # narrow, so that it mixes
        found = np.array(list(from_the_sampler(rng, subjects, loadings)))
    batches = found.reshape(50, -1, found.shape[1]).mean(axis=1)
    errors = np.hypot(stats.sem(batches), stats.sem(expected))
    z = (batches.mean(axis=0) - expected.mean(axis=0)) / errors
    assert np.abs(z).max() < 4 and errors.max() < 0.02, z.round(1)
