"""Exports from survey tools, sequencing pipelines, diaries and papers give the right values."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt
from openpyxl import Workbook

from nsslope_nb import limits, read_table
from nsslope_nb.simulate import chain, sample

DATA = pd.DataFrame(sample(chain(4), 30).round(2), columns=list("abcd"))
CSV = DATA.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CSV.split("\n", 1)
LABELLED = DATA.set_axis([f"s{k}" for k in range(30)]).to_csv(index_label="who")
GENES = DATA.T.add_prefix("s")


def annotated(**columns):
    return pd.concat([pd.DataFrame(columns, GENES.index), GENES], axis=1)


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


# The content, and what the notes must say of the rest.
ACCOUNTED = {
    "short title": ("Returns, series 2\n" + CSV.replace(",", ",  "), "row 1: title"),
    "survey headers": (f"{HEADER}\nWhy a?,Why b?,c?,d?\n{{a}},{{b}},{{c}},{{d}}\n{BODY}", "2, 3"),
    "summary rows": (LABELLED + "Mean,1,2,3,4\nStd. Dev.,1,1,1,1\nN,30,30,30,30\n", "33 (Std"),
    "empty cells": (f"{HEADER}\n,,,\n{BODY}", "row 2: all cells empty"),
    "missed prompts": (LABELLED.replace("s0,", "p,,,,\nq,NA,,,\ns0,"), "2 rows with no value"),
    "comment in the body": (LABELLED.replace("s9,", "# 1, 2\ns9,"), "row 11: comments"),
    "labels like #1": (LABELLED.replace("\ns", "\n#"), "columns: who"),
    "a label like a summary": (LABELLED.replace("s5,", "M,").replace("s29,", "M,"), "who"),
    "a note with a line break": (LABELLED.replace("s5,", '"late,\nagain",'), "who"),
    "index levels": (DATA.set_index([np.arange(30) % 3, DATA.a * 2]).to_parquet(), "V1, a"),
}


@pytest.mark.parametrize("case", ACCOUNTED)
def test_the_table_is_read_and_the_rest_is_noted(read, case):
    frame, notes = read(ACCOUNTED[case][0])
    assert frame.equals(DATA) and ACCOUNTED[case][1] in " ".join(notes)


TSV = GENES.to_csv(sep="\t", index_label="ID_REF")
TRANSPOSED = {
    "GEO": '!Series_title\t"x"\n\n!Sample_taxid'
    + '\t"9606"' * 30
    + f"\n!series_matrix_table_begin\n{TSV}!series_matrix_table_end\n",
    "GCT 1.2": "#1.2\n4\t30\n" + annotated(Description=7).to_csv(sep="\t", index_label="Name"),
    "GCT 1.3": "#1.3\n4\t30\t1\t1\n"
    + annotated(mass=2.5).to_csv(sep="\t").replace("\n", "\nage\tna" + "\t41" * 30 + "\n", 1),
    "featureCounts": '# Program:featureCounts; Command:"featureCounts" "-a"\n'
    + annotated(Chr="chr1", Start=[5, 9, 2, 7], End=90, Strand="+", Length=81).to_csv(sep="\t"),
}


@pytest.mark.parametrize("case", TRANSPOSED)
def test_annotations_are_neither_samples_nor_variables(read, case):
    frame, notes = read(TRANSPOSED[case], transpose=True)
    assert frame.equals(DATA) and "Left out" in " ".join(notes)


def test_exclude_names_samples_and_variables_when_transposed(read):
    frame, _ = read(TSV, transpose=True, exclude=["s0", "b"])
    assert np.array_equal(frame, DATA.drop(index=0, columns="b"))


@pytest.mark.parametrize("header", [None, True])
def test_cells_that_start_like_comments(read, header):
    frame, _ = read(CSV.replace("a,", "# of visits,", 1) + "#DIV/0!,1,2,3\n", header=header)
    assert list(frame) == ["# of visits", *"bcd"] and len(frame) == 31
    assert frame.iloc[-1].isna().tolist() == [True, False, False, False]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *((f"{CSV}1,{cell},3,4\n", "Row 32, column 'b'") for cell in ("1)2", "12$34", "5%3")),
        (CSV + "#1.5,2,3,4\n", "Row 32, column 'a'"),
        ("a;b\n" + "1;2\n3;5\n" * 600 + "1.250;2.500\n", "--decimal"),
        (LABELLED.replace("s3,", '"s3,').replace("s6,", 's6",'), "Row 5 .* quote"),
        (LABELLED.replace("s27,", '"s27,'), "Row 29 .* quote"),
        ("a,b\n" + "Strongly agree,Agree\n" * 9, "--levels"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (gzip.compress(b"X\n\0\0\0\3"), "rds"),
    ],
    ids=range(10),
)
def test_refusals(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(("late", "value"), [("1.250;2.5", 1.25), ("1.250;2,5", 1250)])
def test_a_late_cell_settles_the_decimal_mark(read, late, value):
    assert read("a;b\n" + "1;2\n3;5\n" * 600 + late)[0]["a"].iloc[-1] == value


def test_levels_and_na_values(read):
    text = "a,b,age\nNone,Mild,30\nsevere,refused,-99.0\nMild,None,41\n"
    frame, _ = read(text, levels=["none", "mild", "severe"], na_values=["Refused", -99])
    assert np.array_equal(frame, [[1, 2, 30], [3, np.nan, np.nan], [2, 1, 41]], equal_nan=True)
    frame, _ = read("a,b\n0,7\n1,2\n2+,1\n", levels=["0", "1", "2+"])
    assert frame.to_dict("list") == {"a": [0, 1, 2], "b": [7, 2, 1]}


@pytest.mark.parametrize("form", ["padded", "ragged", "no labels", "no diagonal"])
@pytest.mark.parametrize("half", [np.tril, np.triu])
def test_triangles_are_mirrored(read, half, form):
    R = DATA.corr().round(2)
    kept = half(np.ones((4, 4), bool)) & ~(np.eye(4, dtype=bool) & (form == "no diagonal"))
    text = R.where(kept).to_csv(index=form != "no labels")
    if form == "ragged":
        text = "\n".join(",".join(filter(None, line.split(","))) for line in text.split())
    frame, _ = read(text, covariance=True)
    assert np.array_equal(frame, R) and list(frame) == list(R)


def test_a_numeric_cell_never_goes_through_a_decimal_mark(read):
    book = Workbook()
    book.active.sheet_state, shown = "hidden", book.create_sheet("shown")
    shown.append(["pH", "mass"])
    for k in range(12):
        book.worksheets[0].append([k, k, k])
        shown.append([7.423, "5,03"])
    assert read(saved(book))[0].drop_duplicates().to_dict("list") == {"pH": [7.423], "mass": [5.03]}


def test_spss_stata_and_xls(read, tmp_path):
    coded, expected = DATA.copy(), DATA.copy()
    coded.loc[3, "b"], expected.loc[3, "b"] = -99, np.nan
    labels = {"a": {1: "yes"}}
    pyreadstat.write_sav(
        coded, tmp_path / "x.sav", missing_ranges={"b": [-99]}, variable_value_labels=labels
    )
    assert read_table(tmp_path / "x.sav")[0].equals(expected)
    for version in (114, 118):
        expected.to_stata(tmp_path / "x.dta", write_index=False, version=version)
        assert read_table(tmp_path / "x.dta")[0].equals(expected)
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for (i, j), cell in np.ndenumerate(np.array([list(DATA), *DATA.to_numpy()], object)):
        sheet.write(i, j, cell)
    assert read(saved(book))[0].equals(DATA)


def rewritten_workbook(old, new):
    (book := Workbook()).active.append([1, 2])
    source = zipfile.ZipFile(io.BytesIO(saved(book)))
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return file.getvalue()


OVERSIZED = {
    "a long line": lambda: b"1," * 17_000_000,
    "columns": lambda: b"1," * 1_000_000 + b"1\n",
    "rows": lambda: b"1\n" * 20_000_001,
    "leading comments": lambda: b"# note\n" * 100_001 + CSV.encode(),
    "closing comments": lambda: (CSV + BODY * 40).encode() + b"# note\n" * 100_001,
    "a sheet's row number": lambda: rewritten_workbook(b'<row r="1"', b'<row r="2000000000"'),
}


@pytest.mark.parametrize("case", OVERSIZED)
def test_limits_are_named(read, case):
    with pytest.raises(ValueError, match="limit"):
        read(OVERSIZED[case]())


def test_what_would_not_fit_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "_rooms", lambda: [3e7])
    assert len(read("a,b,c\n" + "1,2,3\n" * 50_000)[0]) == 50_000
    with pytest.raises(MemoryError, match="limit"):
        read("a,b,c,d,e,f,g\n" + "1,2,x,y,z,v,w\n" * 50_000)
    with pytest.raises(MemoryError, match="limit"):
        read(rewritten_workbook(b"<v>1", b"<v>" + b"1" * 10**7))
