"""The nsslope command, its outputs and its pictures."""

import io
import json
import os
import subprocess

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import COMMAND, pairs

import nsslope_nb
from nsslope_nb import EdgeTest, NsSLOPE, __version__
from nsslope_nb.cli import EXAMPLES, PLOTS, build_parser, main


def table(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize(("name", "Model"), [("fit", NsSLOPE), ("test", EdgeTest)])
def test_prints_the_librarys_edges(run, frame, name, Model):
    status, out, err = run(f"{name} data.csv -q 0.2")
    expected = Model(q=0.2).fit(frame).edges_
    pd.testing.assert_frame_equal(table(out), expected)
    assert status == 0 and f"{len(expected)} edges (n = 150 rows, p = 12 variables)" in err
    assert ("nsslope test" in err and "neighbourhood" in err) == (name == "fit")


@pytest.mark.parametrize("name", ["fit", "test", "compare"])
def test_defaults_are_the_librarys(name):
    given = vars(build_parser().parse_args([name, "data.csv"]))
    defaults = getattr(nsslope_nb, given["estimator"])().get_params()
    assert {key for key in defaults if given[key] != defaults[key]} == {"missing", "n_jobs"}


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert __version__ in capsys.readouterr().out


@pytest.mark.parametrize("example", EXAMPLES)
def test_examples(run, example):
    status, out, err = run(f"fit --example {example}")
    assert status == 0 and len(table(out)) > 2 and "NsSLOPE" in err


def test_covariance(run, frame):
    frame.cov().to_csv("cov.csv")
    for options in ("", " --exclude c,d"):
        from_data = table(run("test data.csv" + options)[1])
        assert pairs(table(run("test cov.csv --covariance 150" + options)[1])) == pairs(from_data)
    status, _, err = run("test cov.csv")
    assert status == 2 and "--covariance N" in err


def test_missing_rows(run, frame):
    frame.assign(c=frame.c[10:]).to_csv("few.csv")
    assert "Dropped 10 incomplete rows" in run("fit few.csv")[2]
    frame.assign(c=frame.c[100:]).to_csv("many.csv")
    status, _, err = run("fit many.csv")
    assert status == 2 and "c (100)" in err and "--exclude" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("absent.csv", "absent.csv: No such file"),
        (".", "same file is given twice"),
        ("data.csv -q 5", "between 0 and 1"),
        ("data.csv -o data.csv", "input file"),
        ("data.csv -o ./link.csv", "input file"),
        ("absent.csv -o nowhere/edges.csv", "does not exist"),
        ("absent.csv -o edges.doc", ".graphml"),
        ("absent.csv --plot graph.gif", ".svg"),
        ("data.csv --stability 0", "--stability"),
        ("data.csv --plot g.png --plot-kind stability", "--stability N"),
        ("data.csv --plot g.png --groups link.csv --columns b,c", "names no variable"),
        ("data.csv --covariance 50", "square"),
        ("data.csv --columns a", "two columns"),
        ("data.csv --encoding klingon", "klingon"),
    ],
)
def test_bad_input_exits_2_with_one_message(run, tmp_path, options, message):
    os.link("data.csv", "link.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = run(f"fit {options}")
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_exports_keep_names_as_text(run, frame, tmp_path):
    odd = frame.rename(columns={"a": "=SUM(A1)", "b": "<b>", "c": 'β, "x"'}).assign(flat=1.0)
    odd.to_csv("odd.csv", index=False)
    for extension in ("csv", "tsv", "json", "graphml"):
        assert run(f"test odd.csv --stability 3 -o edges.{extension}")[:2] == (0, "")
    edges = pd.read_csv("edges.csv")
    assert edges.equals(pd.read_csv("edges.tsv", sep="\t"))
    assert {"'=SUM(A1)", "<b>"} in pairs(edges) and {"<b>", 'β, "x"'} in pairs(edges)
    from_json = nx.node_link_graph(
        json.loads((tmp_path / "edges.json").read_bytes()), edges="edges"
    )
    for graph in (from_json, nx.read_graphml("edges.graphml")):
        assert list(graph) == list(odd) and graph.number_of_edges() == len(edges)
        assert {"weight", "q_value", "stability"} <= set(graph["=SUM(A1)"]["<b>"])


@pytest.mark.parametrize("kind", PLOTS)
@pytest.mark.parametrize("q", [0.05, 1e-30])
def test_plots_with_and_without_edges(run, frame, tmp_path, kind, q):
    frame.rename(columns={"a": r"$\oops$"}).to_csv("dollar.csv", index=False)
    (tmp_path / "groups.csv").write_text("b,$\\nope$\nc,other\n")
    options = f"-q {q} --stability 2 --groups groups.csv --plot graph.svg --plot-kind {kind}"
    assert run(f"test dollar.csv {options}")[0] == 0
    shows_names = kind in ("network", "matrix") or (kind != "path" and q == 0.05)
    assert (r"$\oops$" in (tmp_path / "graph.svg").read_text(encoding="utf-8")) == shows_names


@pytest.mark.parametrize(("name", "start"), [("g.png", b"\x89PNG"), ("g.PDF", b"%PDF")])
def test_picture_formats(run, tmp_path, name, start):
    assert run(f"fit data.csv --plot {name}")[0] == 0
    assert (tmp_path / name).read_bytes().startswith(start)


def test_standard_input_under_an_ascii_locale(frame):
    content = frame.rename(columns={"a": "β"}).to_csv().encode("utf-16")
    env = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([*COMMAND, "fit", "-"], input=content, capture_output=True, env=env)
    assert done.returncode == 0 and {"β", "b"} in pairs(table(done.stdout.decode()))


def test_a_closed_pipe_ends_quietly(frame, tmp_path):
    np.save(tmp_path / "data.npy", frame)
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*COMMAND, "fit", tmp_path / "data.npy"], stdout=writer, stderr=subprocess.PIPE, text=True
    )
    os.close(writer)
    assert done.returncode == 0 and "NsSLOPE" in done.stderr and "Broken" not in done.stderr
