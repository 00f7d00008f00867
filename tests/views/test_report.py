"""The node table, and the report as a reader meets it in a browser."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import COMMAND
from playwright.sync_api import expect, sync_playwright

from nsslope_nb import DifferenceTest, EdgeTest, NsSLOPE
from nsslope_nb.simulate import block, chain, random_graph, sample, sample_blocks, sample_series
from nsslope_nb.views import explorer

pytestmark = pytest.mark.filterwarnings("ignore::nsslope_nb.DataWarning")
HOSTILE = ["</script><script>window.ran=1</script>", "<img src=x onerror='window.ran=1'>"]
HOSTILE += ["$$x^2$$ @name {0} &amp; <!--"]


def test_the_node_table(Estimator, frame):
    model = Estimator().fit(frame.assign(flat=1.0))
    table, edges = model.node_table(), model.edges_
    own = edges[(edges["source"] == "c") | (edges["target"] == "c")]
    others = list({*own["source"], *own["target"]} - {"c"})
    left = np.linalg.lstsq(frame[others].assign(one=1), frame["c"])[1][0] / 150
    expected = [len(own), own["partial_correlation"].abs().sum(), own["partial_correlation"].sum()]
    assert np.allclose(table.loc["c"].iloc[:4], [*expected, 1 - left / frame["c"].var(ddof=0)])
    assert table.loc["flat", "degree"] == 0 and np.isnan(table.loc["flat", "predictability"])


def test_communities_are_the_blocks_in_every_process(run):
    X = pd.DataFrame(sample(block(16), 2000)).add_prefix("=v")
    model = EdgeTest(q=1e-4).fit(X)
    table = model.node_table()
    assert list(table["community"]) == list(np.repeat([1, 2, 3, 4], 4))
    assert not table["bridge_strength"].any() and (table["expected_influence"] < 0).all()
    assert "community 4" in [
        t.get_text() for t in model.plot(groups="community").get_legend().texts
    ]
    pd.DataFrame(sample(random_graph(30), 500)).add_prefix("=v").to_csv("odd.csv", index=False)
    assert run("test odd.csv --nodes here.tsv --plot g.png --groups community")[0] == 0
    line, env = [*COMMAND, "test", "odd.csv", "--nodes", "there.csv"], {"PYTHONHASHSEED": "7"}
    subprocess.run(line, check=True, capture_output=True, env=os.environ | env)
    here, there = pd.read_csv("here.tsv", sep="\t"), pd.read_csv("there.csv")
    pd.testing.assert_frame_equal(here, there)
    assert here["node"][0] == "'=v0"


def test_the_printed_call_repeats_the_fit(frame):
    scope = {"X": frame, "covariates": frame.index % 2, "subjects": frame.index // 15}
    model = EdgeTest(q=0.1, lags=1, robust=True).fit(**scope)
    exec(model._call(), scope)
    assert scope["model"].edges_.equals(model.edges_)
    assert all(
        step in model.methods() for step in ("10 subjects", "covariates", "Lagged", "weighted by")
    )


def test_the_command_says_how_to_repeat_it(run, monkeypatch):
    assert run("fit data.csv -q 0.1 -o report.html")[0] == 0
    assert "nsslope fit data.csv -q 0.1 -o report.html" in Path("report.html").read_text("utf-8")
    monkeypatch.setitem(sys.modules, "bokeh", None)
    status, _, err = run("fit absent.csv -o report.html")
    assert status == 2 and "[report]" in err


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("The report's browser tests need Chromium on the PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a model's report, and fails the test on any error, request or injected script."""
    context, faults = browser.new_context(offline=True), []

    def show(model, width=1200):
        model.export(path := tmp_path / "report.html")
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 1100})
        page.on("console", lambda m: m.type in ("error", "warning") and faults.append(m.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda r: r.url == path.as_uri() or faults.append(r.url))
        page.goto(path.as_uri())
        expect(page.get_by_text(re.compile(r"^[\d,]+ edges?[ .]"))).to_be_visible(timeout=30_000)
        return page

    yield show
    assert not any(page.evaluate("window.ran") for page in context.pages)
    context.close()
    assert not faults


def data(page, source):
    script = "n => Object.entries(Bokeh.documents[0].get_model_by_name(n).data)"
    return dict(page.evaluate(f"{script}.map(([k, v]) => [k, Array.from(v)])", source))


def place_of(page, name):
    return page.evaluate(
        """name => {
            const get = n => Bokeh.documents[0].get_model_by_name(n), N = get("nodes").data;
            const view = Bokeh.index.get_one(get("network")), k = N.name.indexOf(name);
            const box = view.canvas_view.el.getBoundingClientRect(), frame = view.frame;
            return [box.x + frame.x_scale.compute(N.x[k]), box.y + frame.y_scale.compute(N.y[k])];
        }""",
        name,
    )


def column(page, table, k):
    """The visible cells of a table's column, from the top."""
    cells = page.locator(".bk-DataTable").nth(table).locator(f".slick-cell.l{k}").all()
    return [cell.inner_text() for cell in sorted(cells, key=lambda cell: cell.bounding_box()["y"])]


def test_the_slider_moves_q(show):
    test = EdgeTest().fit(sample(random_graph(25), 100))
    page, counts = show(test), []
    expect(page.get_by_text(f"{len(test.edges_)} edges at q = 0.05.")).to_be_visible()
    for q, x in [(0.2, 1190), (0.001, 10)]:
        page.locator(".noUi-handle").hover()
        page.mouse.down()
        page.mouse.move(x, 100, steps=3)
        page.mouse.up()
        counts.append(len(expected := test.edges_at(q)))
        expect(page.get_by_text(f"{counts[-1]} edges at q = {q}.")).to_be_visible()
        assert len(data(page, "lines")["x0"]) == counts[-1]
        assert data(page, "rows")["source"] == list(expected["source"].astype(str))
    assert counts[0] > len(test.edges_) > counts[1]


def test_search_click_hover_zoom_and_sort(show, frame):
    X = frame.rename(columns={"a": "sleep", "b": "sleepy", "c": "mood"})
    test = EdgeTest(q=0.01).fit(X)
    page, graph = show(test), test.to_networkx()
    page.get_by_placeholder("part of a name").fill("SLEE")
    expect(page.get_by_text("The search finds 2 names: sleep, sleepy")).to_be_visible()
    page.get_by_placeholder("part of a name").fill("sleep")
    expect(page.get_by_text("sleep has 1 neighbour: sleepy")).to_be_visible()
    page.get_by_placeholder("part of a name").fill("")

    page.mouse.move(*place_of(page, "mood"))
    expect(page.locator(".bk-tooltip-row-value").first).to_have_text("mood")
    page.mouse.click(*place_of(page, "mood"))
    expect(page.get_by_text("mood has 2 neighbours")).to_be_visible()
    assert set(data(page, "labels")["text"]) == {"mood", *graph["mood"]}
    assert {*column(page, 0, 0), *column(page, 0, 1)} == {"mood", *graph["mood"]}

    before = place_of(page, "sleep")
    page.mouse.wheel(0, -300)
    page.wait_for_timeout(300)
    assert place_of(page, "sleep") != before
    page.get_by_text("predictability", exact=True).click()
    assert column(page, 1, 0)[0] == test.node_table()["predictability"].idxmin()
    page.get_by_text("partial correlation", exact=True).click()
    assert column(page, 0, 2) == sorted(column(page, 0, 2))


def test_the_search_zooms_to_the_node(show, frame):
    page = show(EdgeTest(q=0.01).fit(frame))
    before = np.subtract(place_of(page, "a"), place_of(page, "b"))
    page.get_by_placeholder("part of a name").fill("a")
    expect(page.get_by_text("a has 1 neighbour")).to_be_visible()
    page.wait_for_timeout(300)
    after = np.subtract(place_of(page, "a"), place_of(page, "b"))
    assert np.hypot(*after) > 1.5 * np.hypot(*before) and abs(place_of(page, "a")[0] - 600) < 30


@pytest.mark.parametrize("count", [200, 4])
def test_the_temporal_and_between_networks_are_drawn(show, count):
    who = np.arange(count).repeat(4000 // count)
    X = sample_series(0.3 * np.eye(4, k=1), chain(4), 4000 // count, count=count)
    model = EdgeTest(lags=1).fit(X + sample(chain(4), count, 1)[who], subjects=who)
    page = show(model)
    assert len(data(page, "What predicts what lines")["x0"]) == len(model.temporal_edges_) >= 3
    if count == 4:
        expect(page.get_by_text("Not found:")).to_be_visible()
    else:
        assert len(data(page, "Between subjects lines")["x0"]) == len(model.between_edges_) >= 3


def hostile_fits():
    X = pd.DataFrame(sample_series(0.4 * np.eye(3, k=1), chain(3), 600), columns=HOSTILE)
    flipped = X * np.where(np.arange(600) < 300, 1, -1)[:, None] ** [0, 1, 0]
    return {
        "directed": lambda: NsSLOPE(symmetrize=None).fit(X.assign(**{f"{HOSTILE[0]}2": 1.0})),
        "lags": lambda: EdgeTest(lags=1).fit(X, covariates={HOSTILE[1]: np.arange(600) % 2}),
        "groups": lambda: DifferenceTest().fit(flipped, np.repeat(HOSTILE[:2], 300)),
    }


@pytest.mark.parametrize("kind", hostile_fits())
def test_names_stay_text_for_every_estimator(show, kind):
    page = show(hostile_fits()[kind]())
    assert column(page, 1, 0)[:3] == HOSTILE and HOSTILE[0] in column(page, 0, 0)
    for name in HOSTILE:
        page.mouse.move(*place_of(page, name))
        expect(page.locator(".bk-tooltip-row-value").first).to_have_text(name)
        page.wait_for_timeout(400)  # or it would be a double click
        page.mouse.click(*place_of(page, name))
        expect(page.get_by_text(f"{name} has ")).to_be_visible()
    assert page.locator("img").count() == 0
    assert page.locator(".noUi-handle").count() == (kind != "directed")
    assert page.get_by_text("What predicts what").count() == (kind == "lags")
    assert page.get_by_text(f"r, {HOSTILE[1]}").count() == (kind == "groups")


def test_no_edges_on_a_phone(show):
    page = show(EdgeTest(q=1e-6).fit_covariance(np.eye(5), 100), width=375)
    expect(page.get_by_text("0 edges at q = 0.000001.")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_the_same_view_in_a_notebook(show, frame):
    page = show(model := EdgeTest().fit(frame))
    page.context.new_page().set_content(model.report()._repr_html_())
    inside = page.context.pages[-1].frame_locator("iframe")
    expect(inside.get_by_text(f"{len(model.edges_)} edges at q")).to_be_visible(timeout=30_000)


def test_a_large_graph_is_a_stated_subset(show, tmp_path):
    X = sample(block(12, -0.08, 12), 3000 * 175).reshape(3000, 2100)
    model = EdgeTest(q=0.2).fit(pd.DataFrame(X).add_prefix("a gene with quite a long name "))
    page = show(model)
    assert len(model.edges_) > 12_000 and (tmp_path / "report.html").stat().st_size < 5e6
    expect(page.get_by_text("subset: 2,000 of 2,100 nodes and 10,000 of")).to_be_visible()
    assert len(data(page, "lines")["x0"]) == 10_000


def test_the_slider_stops_where_the_edges_no_longer_fit(show, monkeypatch):
    test = EdgeTest().fit(sample_blocks(40, 100))
    monkeypatch.setattr(explorer, "MOST_EDGES", len(test.edges_) + 3)
    page = show(test)
    end = page.evaluate("Bokeh.documents[0].get_model_by_name('q').end")
    assert 0.05 < end < 0.2 and len(data(page, "edges")["i"]) == len(test.edges_at(end))
    assert page.get_by_text("subset").count() == 0
