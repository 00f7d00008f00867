"""Files as people save them read the same as the clean file, or are refused with the cause."""

import gzip

import numpy as np
import pandas as pd
import pytest

from nsslope_nb.io import source
from nsslope_nb.io.reading import read_table

NAMES = ["NA", "001", "größe", "x y"]
DATA = pd.DataFrame(np.random.default_rng(0).normal(0, 2000, (30, 4)).round(2), columns=NAMES)
CSV = DATA.to_csv(index=False, lineterminator="\n")
LABELLED = DATA.set_axis([f"s{k}" for k in range(30)])


SAME = {
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16": DATA.to_csv(index=False, sep="\t").encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-be"),
    "Windows-1252": CSV.encode("cp1252"),
    "CRLF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "gzip": gzip.compress(CSV.encode()),
    "decimal commas": DATA.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": DATA.to_csv(index=False, decimal=","),
    "digit groups": DATA.map("{:,.2f}".format).to_csv(index=False),
    "spaces": DATA.to_csv(index=False, sep=" "),
    "padded": CSV.replace(",", " ,  "),
    "title": "Study 7, spring 2024\n\n" + CSV,
    "padded title": "Study 7,,,\nExported,2024-01-01,,\n,,,\n" + CSV,
    "comments": "# a, b, c, d\n" * 400 + CSV.replace("\n", "\n# checked\n", 3),
    "blank rows": CSV.replace("\n", "\n\n,,,\n"),
    "trailing separators": CSV.replace("\n", ",\n"),
    "trailing separators below the header": CSV.replace("\n", ",\n").replace(",\n", "\n", 1),
    "footer": CSV + "Source: the lab\n",
    "total": LABELLED.to_csv() + "Total,1,2,3,4\n",
    "pandas index": DATA.to_csv(),
    "shuffled index": DATA.set_axis(np.arange(30) * 7 % 31).to_csv(),
    "R row names": LABELLED.to_csv(sep="\t", index_label=False),
    "R row numbers": DATA.to_csv(sep=" ", index_label=False),
    "labels": DATA.assign(town="Lund", day="2024-01-31", ymd=20240131, n=range(30)).to_csv(
        index=False
    ),
    "Parquet": LABELLED.assign(town="Lund").to_parquet(),
}


@pytest.mark.parametrize("variant", SAME)
def test_same_as_the_clean_file(read, variant):
    assert read(SAME[variant])[0].equals(DATA)


def test_xlsx(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["a study"]}).to_excel(book, sheet_name="notes")
        LABELLED.to_excel(book, sheet_name="first", startrow=2, startcol=1)
        (2 * DATA).to_excel(book, sheet_name="second", index=False)
    frame, notes = read_table(path)
    assert frame.equals(DATA) and "--sheet" in notes[0]
    assert read_table(path, sheet="second")[0].equals(2 * DATA)
    with pytest.raises(ValueError, match="no sheet 'third'"):
        read_table(path, sheet="third")


def test_files_without_names(read, tmp_path):
    np.save(tmp_path / "data.npy", DATA)
    np.savetxt(tmp_path / "data.txt", DATA)
    headless = read(DATA.to_csv(index=False, header=False))
    for frame, _ in (
        read_table(tmp_path / "data.npy"),
        read_table(tmp_path / "data.txt"),
        headless,
    ):
        assert frame.equals(DATA.set_axis(["V1", "V2", "V3", "V4"], axis=1))
    assert "--header" in headless[1][0]


@pytest.mark.parametrize(
    "names", [list("0123"), ["001", "002", "010", "1"], ["NA", "null", "a", "b"]]
)
def test_names_that_look_like_values(read, names):
    assert read(DATA.set_axis(names, axis=1).to_csv(index=False))[0].equals(
        DATA.set_axis(names, axis=1)
    )


@pytest.mark.parametrize(
    "content",
    [
        LABELLED.T.to_csv(),
        DATA.T.to_csv(),
        LABELLED.T.to_csv(sep="\t", index_label=False),
        LABELLED.T.assign(about="a gene").to_csv(index_label="gene"),
        LABELLED.assign(tissue="lung").T.to_csv(),
        LABELLED.T.reset_index().to_csv(),
        LABELLED.T.to_parquet(),
    ],
    ids=range(7),
)
def test_transposed(read, content):
    assert read(content, transpose=True)[0].equals(DATA)


def test_choosing_columns(read):
    assert list(read(CSV, columns=["x y", "NA"])[0]) == ["x y", "NA"]
    assert list(read(CSV + "1,two,3,4\n", exclude=["001"])[0]) == ["NA", "größe", "x y"]
    with pytest.raises(ValueError, match="no column 'z'"):
        read(CSV, exclude=["z"])


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", "NULL", "None", ".", "?", "#N/A"])
def test_missing_cells(read, spelling):
    frame, _ = read(f"{CSV}{spelling},1,2,{spelling}\n")
    assert list(frame.isna().sum()) == [1, 0, 0, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV + "1,2,oops,4\n", "Row 32, column 'größe': 'oops'"),
        (CSV + "oops,2,3,4\n", "Row 32, column 'NA': 'oops'"),
        (CSV + CSV, "Row 32, column"),
        (CSV + "1,2,3\n", "Row 32 has 3 cells"),
        (CSV + "1,2,3,4,5\n", "Row 32 has 5 cells"),
        (CSV.replace("x y", "NA"), "repeat: NA"),
        (CSV.replace("NA,001,größe,x y", "2001,2002,2003,2004"), "--header"),
        (CSV.replace("NA,001,größe,x y", "1.5,2.5,oops,3.5"), "--header"),
        ("a\tb\n1,234\t999\n2,345\t1,000\n", "--decimal"),
        ("", "no table"),
        ("a,b\n", "no table"),
        ("#\n1.5\n2.5\nx\n3.5\n4.5\n", "'x' is not a number"),
        (gzip.compress(CSV.encode())[:-20], "gzip"),
        (b"PK\x03\x04 broken", "xlsx"),
        (DATA.to_parquet()[:100], "Parquet"),
        (b"\x93NUMPY broken", "npy"),
        (bytes(range(256)), "text"),
    ],
    ids=range(17),
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_ambiguity(read):
    text = "a\tb\n1,234\t999\n2,345\t1,000\n"
    assert (
        read(text, decimal=",")[0]["a"][0] == 1.234 and read(text, decimal=".")[0]["a"][0] == 1234
    )
    years = CSV.replace("NA,001,größe,x y", "2001,2002,2003,2004")
    assert [len(read(years, header=header)[0]) for header in (True, False)] == [30, 31]
    assert read("a,b,c,d\n" + CSV, skip_rows=1)[0].equals(DATA)
    assert "Łódź" in read(CSV.replace("NA", "Łódź").encode("cp1250"), encoding="cp1250")[0]
    assert read(CSV.replace(",", ":"), delimiter=":")[0].equals(DATA)


def test_a_wide_file(read):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 50_000)).round(3)).add_prefix("g")
    assert read(wide.to_csv(index=False))[0].equals(wide)


def test_a_file_that_unpacks_past_the_memory_is_refused(read, monkeypatch):
    monkeypatch.setattr(source, "available_memory", lambda: 10**6)
    with pytest.raises(MemoryError, match="too large"):
        read(gzip.compress(b"1,2\n" * 10**6))
