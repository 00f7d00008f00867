"""Survey designs, nominal variables and a least effect."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import pairs, same_graph

from nsslope_nb import DataWarning, DifferenceTest, EdgeTest, NsSLOPE
from nsslope_nb.simulate import chain, sample
from nsslope_nb.tuning import tuned

N = 900
RNG = np.random.default_rng(0)
X = pd.DataFrame(sample(chain(5), N), columns=list("abcde"))
COUNTS = RNG.integers(1, 6, N)
SCHOOL = RNG.permutation(N) // 30
KINDS = {
    "gaussian": X,
    "skewed": np.exp(X),
    "items": X.round().clip(-1, 1),
    "missing": X.mask(RNG.random(X.shape) < 0.15),
    "outliers": X.div(np.sqrt(RNG.chisquare(3, N)), axis=0),
}


def strengths(model):
    return model.pairs()["partial_correlation"].to_numpy()


# Surveys


@pytest.mark.parametrize("kind", KINDS)
def test_equal_weights_change_next_to_nothing(kind):
    plain, weighted = (
        EdgeTest(missing="keep").fit(KINDS[kind], weights=w) for w in (None, np.full(N, 37.0))
    )
    assert same_graph(plain, weighted)
    assert np.allclose(strengths(plain), strengths(weighted), atol=0.005)


@pytest.mark.parametrize("kind", ["gaussian", "skewed", "items", "missing"])
def test_weights_estimate_what_repeated_rows_do(kind):
    counts = np.where((X.a > 0.5) & (X.c > 0.5), 8, 1)
    model = EdgeTest(missing="keep", robust=False)
    with tuned(indirect_z=0):  # or the number of rows would choose between two tests of a pair
        repeated = strengths(model.fit(KINDS[kind].loc[X.index.repeat(counts)]))
        weighted = strengths(model.fit(KINDS[kind], weights=counts))
        ignored = strengths(model.fit(KINDS[kind]))
    edges = [0, 4, 7, 9]
    assert np.abs(weighted - repeated)[edges].max() < 0.03 < np.abs(ignored - repeated).max()


def test_the_order_of_rows_and_the_names_of_clusters_do_not_matter():
    design = pd.DataFrame({"weights": COUNTS, "clusters": SCHOOL, "strata": SCHOOL // 3})
    model = EdgeTest().fit(X, **design)
    order = RNG.permutation(N)
    renamed = design.assign(clusters=SCHOOL % 3, weights=COUNTS / 7).iloc[order]
    other = pickle.loads(pickle.dumps(EdgeTest().fit(X.iloc[order], **renamed)))
    pd.testing.assert_frame_equal(model.pairs(), other.pairs(), rtol=1e-3)
    assert "30 clusters, 10 strata" in model.summary() and "design effect" in model.summary()
    assert "subject_sd" not in model.edges_ and model.stability(X, 4)["stability"].min() == 1


@pytest.mark.parametrize("share", [np.arange(N) % 2, SCHOOL % 2])
def test_groups_allow_for_the_design(share):
    differ = []
    for seed in range(60):
        pupils = sample(np.eye(4), N, seed) + sample(np.eye(4), 60, [seed, 1])[2 * SCHOOL + share]
        fits = (DifferenceTest().fit(pupils, share, **d) for d in ({"clusters": SCHOOL}, {}))
        differ.append([len(fit.edges_) > 0 for fit in fits])
    with_design, without = np.mean(differ, axis=0)
    assert with_design <= 0.15 and without > 0.5


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"weights": np.r_[np.nan, np.ones(N - 1)]}, "missing in 1 row"),
        ({"weights": -np.ones(N)}, "negative"),
        ({"weights": np.zeros(N)}, "all 0"),
        ({"weights": ["heavy"] * N}, "numbers"),
        ({"clusters": SCHOOL, "strata": SCHOOL > 0}, "only one cluster.*False"),
        ({"clusters": SCHOOL, "subjects": SCHOOL}, "combined with subjects"),
    ],
)
def test_bad_designs_are_named(design, message):
    with pytest.raises(ValueError, match=message):
        EdgeTest(missing="drop").fit(X, **design)


def test_the_command_takes_a_design_and_notices_a_weight(run):
    X.assign(WTMEC2YR=COUNTS - 1, psu=SCHOOL % 2, region=SCHOOL // 2).to_csv("f.csv", index=False)
    assert "--weights" in run("test f.csv")[2]
    _, out, err = run("test f.csv --weights WTMEC2YR --clusters psu --strata region")
    expected = EdgeTest().fit(X, weights=COUNTS - 1, clusters=SCHOOL % 2, strata=SCHOOL // 2)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), expected.edges_, rtol=1e-4)
    assert "with the weight 0" in err and "Warning" not in err


# Nominal variables

SITE = RNG.integers(4, size=N)
CLINIC = X.assign(a=X.a + (SITE == 1), site=pd.Categorical(SITE))


@pytest.mark.parametrize("columns", [list(CLINIC), ["site", "a"], ["site", "ward"]])
def test_the_numbering_of_levels_changes_nothing(columns):
    table = CLINIC.assign(ward=pd.Categorical((SITE + (X.e > 0)) % 3))[columns]
    renamed = table.assign(site=pd.Categorical(np.array(list("zbxa"))[SITE]))
    first, second = EdgeTest().fit(table), EdgeTest().fit(renamed[::-1])
    pd.testing.assert_frame_equal(first.edges_, second.edges_)
    assert first.adjacency_.nnz == 2 * len(first.edges_) > 0
    assert "unsigned" in first.summary() and len(first.node_table()) == len(columns)


def test_unsigned_edges_are_marked_everywhere(run):
    CLINIC.to_csv("f.csv", index=False)
    model = EdgeTest().fit(CLINIC)
    _, out, _ = run("test f.csv --nominal site --stability 2")
    assert pairs(pd.read_csv(io.StringIO(out)).query("not signed")) >= {frozenset(["a", "site"])}
    assert pairs(pd.read_csv(io.StringIO(out))) == pairs(model.edges_)
    assert model.node_table().loc["site", "expected_influence"] == 0
    for kind in ("network", "matrix", "forest", "stability"):
        run(f"test f.csv --nominal site --stability 2 --plot g.svg --plot-kind {kind}")
        assert "unsigned" in Path("g.svg").read_text(encoding="utf-8")
    for name in ("g.html", "g.json", "g.graphml"):
        model.export(name)
        assert "signed" in Path(name).read_text(encoding="utf-8")


def test_what_nominal_variables_cannot_do_is_named():
    for call, message in [
        (lambda: NsSLOPE().fit(CLINIC), "NsSLOPE"),
        (lambda: DifferenceTest().fit(CLINIC, SCHOOL % 2), "DifferenceTest"),
        (lambda: EdgeTest().fit(CLINIC, weights=COUNTS), "weights"),
        (lambda: EdgeTest(min_effect=0.1).fit(CLINIC), "min_effect"),
        (lambda: EdgeTest(missing="keep").fit(CLINIC.assign(a=X.a[1:])), "keep"),
        (lambda: EdgeTest().fit(CLINIC[:12]), "more rows than columns"),
        (lambda: EdgeTest().fit(CLINIC.assign(half=pd.Categorical(SITE // 2))), "site, half"),
        (lambda: EdgeTest().fit(CLINIC).score(CLINIC), "nominal"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(DataWarning, match=r"site = 9 \(3\)"):
        EdgeTest().fit(CLINIC.assign(site=pd.Categorical(np.r_[9, 9, 9, SITE[3:]])))


# A least effect


def test_a_least_effect_holds_its_level_at_the_boundary():
    truth = np.array([[1, -0.2], [-0.2, 1]])
    tables = [sample(truth, 500, seed) for seed in range(400)]
    p_values = [EdgeTest(min_effect=0.2).fit(table).pairs()["p_value"][0] for table in tables]
    assert 0.02 < np.mean(np.less(p_values, 0.05)) < 0.085


def test_a_least_effect_serves_differences(run):
    strong, weak = (np.array([[1, -r, 0], [-r, 1, -r / 4], [0, -r / 4, 1]]) for r in (0.6, 0.2))
    both = pd.DataFrame(np.r_[sample(strong, 8000), sample(weak, 8000, 1)], columns=list("abc"))
    both.assign(g=np.arange(16_000) // 8000).to_csv("f.csv", index=False)
    counts = [
        run(f"compare f.csv --by g --min-effect {r}")[1].count("\n") - 1 for r in (0, 0.2, 0.5)
    ]
    assert counts == [2, 1, 0]
    assert "min_effect must be" in run("compare f.csv --by g --min-effect -1")[2]
