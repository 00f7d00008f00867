"""What other libraries and papers read of a fit."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control
from sklearn.covariance import EmpiricalCovariance

from nsslope_nb import BayesianGraph, DifferenceTest, EdgeTest, NsSLOPE
from nsslope_nb.simulate import chain, sample

pytestmark = pytest.mark.filterwarnings("ignore::nsslope_nb.DataWarning")


@pytest.mark.parametrize("Model", [EdgeTest, NsSLOPE, BayesianGraph])
def test_on_a_complete_graph_the_covariance_is_the_samples(Model):
    X = 5 + sample(np.eye(3) + 0.5, 3000) * [1e-3, 1, 1e3]
    model, peer = Model().fit(X), EmpiricalCovariance().fit(X / [1e-3, 1, 1e3])
    before = pickle.dumps(model)
    np.testing.assert_allclose(model.covariance_, np.cov(X.T, bias=True), rtol=0.03)
    np.testing.assert_allclose(model.location_, X.mean(axis=0))
    np.testing.assert_allclose(
        model.mahalanobis(X), peer.mahalanobis(X / [1e-3, 1, 1e3]), rtol=0.03
    )
    assert pickle.dumps(model) == before


def test_the_covariance_of_awkward_tables(frame):
    gaps = np.exp(frame).mask(np.eye(150, 12, dtype=bool)).assign(flat=7.0)
    model = EdgeTest(missing="keep").fit(gaps)
    np.testing.assert_allclose(np.diag(model.covariance_), gaps.var(ddof=0), atol=1e-12)
    np.testing.assert_allclose(model.location_, gaps.mean())
    with pytest.raises(ValueError, match="complete rows"):
        model.mahalanobis(gaps)
    with pytest.raises(ValueError, match="Use score"):
        EdgeTest().fit(frame, covariates=np.arange(150)).mahalanobis(frame)


def test_the_loadings_are_the_factors():
    loadings = np.linspace(0.5, 2, 60)
    X = sample(chain(60), 1000) + sample(np.eye(1), 1000, 1) * loadings
    found = EdgeTest().fit(X).factor_loadings_
    assert found.shape == (60, 1) and EdgeTest(factors=0).fit(X).factor_loadings_.shape == (60, 0)
    np.testing.assert_allclose(found["factor_1"], loadings / X.std(axis=0), atol=0.1)


def test_predictability_is_on_the_edges_scale_and_counts_nominal_neighbours():
    X = sample(chain(2), 5000)
    model = EdgeTest().fit(1.0 * (X > 0.3))
    r = model.weight_matrix().loc[0, 1]
    np.testing.assert_allclose(model.node_table()["predictability"], r**2, atol=0.01)
    kind = np.arange(5000) % 3
    table = pd.DataFrame({"a": X[:, 0] + 3 * kind, "b": X[::-1, 1], "kind": pd.Categorical(kind)})
    shares = EdgeTest(marginals="gaussian", q=0.001).fit(table).node_table()["predictability"]
    share = table["a"].groupby(kind).transform("mean").var() / table["a"].var()
    np.testing.assert_allclose(shares, [share, 0, share / 2], atol=1e-3)


def test_q_is_spent_on_the_targets_pairs(frame, run):
    model = EdgeTest().fit(frame)
    found = model.edges_among(["c", "d"], q=0.99)
    pairs = [("c", other) for other in "abdefghijkl"] + [("d", other) for other in "abefghijkl"]
    expected = np.sort(false_discovery_control(model.pairs(pairs)["p_value"]))
    assert np.allclose(np.sort(found["q_value"] * found["p_weight"]), expected[: len(found)])
    assert model.edges_among(list("abc"), list("def"), 0.001)["target"].tolist() == ["d"]
    with pytest.raises(ValueError, match="no variable 'TP53'"):
        model.edges_among("TP53")
    for command in ("test", "bayes"):
        status, out, err = run(f"{command} data.csv --targets a:c --partners d,e -q 0.01")
        assert status == 0 and [line[:3] for line in out.split()[1:]] == ["c,d"]
        assert ": 1 edge " in err and "Only the pairs of a, b, c with d, e" in err
    assert run("test data.csv --targets c -o r.html --plot p.png --plot-kind path")[0] == 0


def test_nsslope_lists_another_level(frame):
    assert NsSLOPE().fit(frame).edges_at(0.3).equals(NsSLOPE(q=0.3).fit(frame).edges_)


def test_a_reversed_edge_is_as_strong():
    X = np.vstack([sample(chain(2), 3000), sample(chain(2), 1000, 1) * [1, -1]])
    test = DifferenceTest().fit(X, np.arange(4000) // 3000)
    np.testing.assert_allclose(test.global_strength_, -chain(2)[0, 1] / chain(2)[0, 0], atol=0.06)
    assert test.p_value_ < 1e-9 and test.strength_p_value_ > 0.001


def test_a_terminal_gets_a_short_table(run, monkeypatch):
    assert run("test data.csv")[1].startswith("source,target,")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    header, *rows, last = run("test data.csv")[1].strip().splitlines()
    assert {len(row) for row in rows} == {len(header)} and "-o FILE.csv" in last
