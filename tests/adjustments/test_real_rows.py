"""Weights, covariates, gaps and items: alone, together, and through every method."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import pairs, same_graph
from scipy import stats
from sklearn import config_context

from nsslope_nb import DataWarning, EdgeTest, NsSLOPE
from nsslope_nb.scores import selection_scores
from nsslope_nb.simulate import chain, random_graph, sample

pytestmark = pytest.mark.filterwarnings("ignore::nsslope_nb.DataWarning")


def spoiled(kinds, p=20, n=1500, seed=0):
    """A chain, spoiled in each of these ways, and the arguments that `fit` needs."""
    rng, X, arguments = np.random.default_rng([seed, 1]), sample(chain(p), n, seed), {}
    if "loud" in kinds:
        X /= np.sqrt(rng.chisquare(4, (n, 1)) / 4)
    if "batches" in kinds:
        batch, age = rng.integers(3, size=n), rng.normal(size=n)
        X += 0.6 * rng.normal(size=(3, p))[batch] + 0.4 * age[:, None]
        arguments["covariates"] = pd.DataFrame({"batch": batch.astype(str), "age": 1e6 + age})
    if "items" in kinds:
        X[:, ::3] = np.digitize(X[:, ::3], [-0.5, 0.7])
    if "gaps" in kinds:
        X[rng.random(X.shape) < 0.1] = np.nan
    return X, arguments


COMBINED = ["loud batches", "loud gaps", "batches gaps", "batches items", "items gaps"]
COMBINED += ["loud items", "loud batches items gaps"]


@pytest.mark.parametrize("kinds", COMBINED)
def test_remedies_combine(kinds):
    fits = [
        EdgeTest(missing="keep").fit(X, **a) for X, a in (spoiled(kinds, seed=s) for s in range(20))
    ]
    scores = pd.DataFrame(selection_scores(fit.adjacency_, chain(20)) for fit in fits)
    assert scores["FDR"].mean() < 0.05 + 3 * scores["FDR"].sem() and scores["power"].mean() > 0.99
    said = {"loud": "down-weighted", "batches": "Regressed", "items": "polychoric", "gaps": "EM"}
    assert all((said[kind] in " ".join(fits[0].notes_)) == (kind in kinds) for kind in said)


@pytest.mark.parametrize("kinds", ["loud", "batches", "gaps", "items", COMBINED[-1]])
def test_every_method_follows_the_remedies(Estimator, kinds):
    X, arguments = spoiled(kinds)
    model = Estimator(missing="keep", robust="auto", marginals="auto").fit(X, **arguments)
    threaded = Estimator(**model.get_params() | {"n_jobs": 2}).fit(X, **arguments)
    assert threaded.edges_.equals(model.edges_) and model.n_samples_ == len(model.row_weights_)
    assert np.linalg.eigvalsh(model.refit_precision())[0] > 0
    shuffled = np.random.default_rng(0).permuted(X, axis=0)
    assert model.score(X, **arguments) > model.score(shuffled, **arguments)
    assert (model.stability(X, 3)["stability"][:19] == 1).all()


def test_clean_data_is_left_alone():
    shapes = [(random_graph(25), 200), (chain(5), 40), (chain(120), 60)] * 100
    fits = (EdgeTest().fit(sample(*shape, seed)) for seed, shape in enumerate(shapes))
    assert sum((fit.row_weights_ != 1).any() for fit in fits) <= 3


@pytest.mark.parametrize("megabytes", [1024, 0])
def test_a_loud_row_is_weighed_down_with_few_rows(megabytes):
    X = sample(chain(300), 100)
    X[7] = np.random.default_rng(0).normal(0, 8, 300)
    with config_context(working_memory=megabytes):
        model = EdgeTest().fit(X, covariates=np.arange(100) % 2)
    assert model.row_weights_[7] < 0.05 < 0.5 < np.delete(model.row_weights_, 7).min()
    assert not model.warnings_ and selection_scores(model.adjacency_, chain(300))["FDR"] < 0.12


def test_covariates_cost_the_right_degrees_of_freedom():
    rng = np.random.default_rng(0)
    C = rng.normal(size=(40, 10))
    X = sample(chain(2, -0.6), 40) + C @ rng.normal(size=(10, 2))
    design = np.c_[np.ones(40), C]
    r = np.corrcoef((X - design @ np.linalg.lstsq(design, X)[0]).T)[0, 1]
    model = EdgeTest(marginals="gaussian", robust=False).fit(X, covariates=C)
    assert model.edges_["partial_correlation"][0] == pytest.approx(r)
    exact = 2 * stats.t.sf(r * np.sqrt(28 / (1 - r**2)), 28)
    assert model.edges_["p_value"][0] == pytest.approx(exact, rel=0.02)


def test_forms_of_covariates_agree(frame):
    batch = np.array(list("abc"))[np.arange(150) % 3]
    X = frame + 2.0 * (batch == "a")[:, None]
    X.iloc[0, 0] = np.nan
    forms = [list(batch), pd.Series(pd.factorize(batch)[0], dtype="category")]
    forms += [pl.DataFrame({"b": batch}), pl.Series(batch), np.c_[batch == "a", batch == "b"]]
    first = EdgeTest(missing="drop").fit(X, covariates=batch)
    assert all(same_graph(first, EdgeTest(missing="drop").fit(X, covariates=c)) for c in forms)
    with pytest.raises(ValueError, match="covariates"):
        first.score(X)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda X: {"k": [1] * 150}, "constant: k"),
        (lambda X: {"u": X.a**2, "v": 3 * X.a**2 + 1}, "'v' is collinear"),
        (lambda X: X.a.where(X.index > 1), r"incomplete: a \(2\)"),
        (lambda X: {"id": X.index.astype(str)}, "149 of the 150 .*'id'"),
        (lambda X: X.a[:10], "10 rows"),
        (lambda X: X.a[::-1] ** 2, "another order"),
        (lambda X: X.a, "determine a"),
    ],
)
def test_bad_covariates_are_named(Estimator, frame, make, message):
    with pytest.raises(ValueError, match=message):
        Estimator().fit(frame, covariates=make(frame))


def test_a_pair_never_seen_together_gets_no_edge(Estimator):
    X = pd.DataFrame(sample(chain(6), 1000), columns=list("abcdef"))
    X.loc[:499, "a"] = X.loc[500:, "b"] = np.nan
    model = Estimator(missing="keep").fit(X)
    assert {"a", "b"} not in pairs(model.edges_) and {"b", "c"} in pairs(model.edges_)
    assert "observed together" in model.notes_[-1] and "a - b" in model.notes_[-1]


def test_score_with_gaps_is_the_likelihood_of_the_observed_cells(frame):
    model, row = EdgeTest().fit(frame).set_params(missing="keep"), frame[:1].assign(a=np.nan)
    covariance = np.linalg.inv(model.refit_precision())[1:, 1:]
    density = stats.multivariate_normal(frame.mean()[1:], covariance)
    assert model.score(row) == pytest.approx(density.logpdf(frame.iloc[0, 1:]))


def test_items_give_the_latent_partial_correlations():
    edges = EdgeTest(q=1e-6).fit(sample(chain(8), 20_000) > 0.3).edges_
    assert len(edges) == 7 and edges["partial_correlation"].mean() == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize(("n", "p"), [(40, 60), (3000, 8)])
def test_empty_cells_and_indefinite_matrices_are_no_problem(n, p):
    Z = sample(chain(p, -0.49), n)
    X = np.c_[Z > 0.5, Z[:, 0] > 1, Z[:, 0] < -1]  # nested and exclusive answers
    assert np.isfinite(EdgeTest().fit(X).edges_at(0.9).iloc[:, 2:]).all(axis=None)


@pytest.mark.parametrize("parameters", [{"robust": True}, {"missing": "keep"}])
def test_a_covariance_matrix_refuses_what_needs_rows(Estimator, frame, parameters):
    with pytest.raises(ValueError, match="the rows"):
        Estimator(**parameters).fit_covariance(frame.cov(), 150)


def test_the_papers_method_stays_the_default():
    with pytest.warns(DataWarning, match="--robust"):
        assert (NsSLOPE().fit(spoiled("loud")[0]).row_weights_ == 1).all()


def test_the_command(run):
    X, arguments = spoiled("batches gaps")
    table = pd.DataFrame(X).add_prefix("x").join(arguments["covariates"])
    table.assign(batch="b" + table["batch"]).to_csv("rows.csv", index=False)
    status, _, err = run("test rows.csv")
    assert status == 2 and "--missing keep" in err and "--covariates batch" in err
    status, out, err = run("test rows.csv --missing keep --covariates batch,age --no-robust")
    expected = EdgeTest(missing="keep", robust=False).fit(X, **arguments).edges_
    assert status == 0 and out.count("\n") == len(expected) + 1 and "p = 20 " in err
    assert "batch (3 levels), age (as a number)" in err and "Warning" not in err
    for line in ("rows.csv --covariates nope", "--example iris --covariates nope"):
        assert "no column 'nope'" in run(f"test {line}")[2]
