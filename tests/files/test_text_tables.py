import csv
import gzip
import io
import logging

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixliu_cli.errors import InputError
from mixliu_cli.files.columns import copy_column
from mixliu_cli.files.dataset import build_dataset, match_dataset, read_dataset
from mixliu_cli.files.roles import Roles
from mixliu_cli.files.spreadsheet import to_csv
from mixliu_cli.files.table import read_table
from mixliu_cli.files.text import read_text

CLEAN = (
    "dose,âge,site,y\n1200.5,31,north,-0.25\n980,45,south,1.5\n2300.25,52,north,2\n7,8,south,9\n"
)
FRAME = pd.read_csv(io.StringIO(CLEAN))
R_TABLE = '"dose" "âge" "site" "y"\n' + FRAME.rename(index=str).to_csv(
    sep=" ", header=False, quoting=csv.QUOTE_NONNUMERIC
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED_AS = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16-le without a mark": CLEAN.encode("utf-16-le"),
    "utf-16-be without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "decomposed accent": CLEAN.replace("â", "a\u0302"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200").replace("2300", "2\u00a0300"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "typographic minus": CLEAN.replace("-", "−"),
    "separator hint": "sep=;\n" + EUROPEAN,
    "title": "Trial 7, second wave\nExported by,Ann\n\n" + CLEAN,
    "group names": "inputs,,,output\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n , ,,\n"),
    "comments": "# made by hand\n" + CLEAN + "# the end\n",
    "stray spaces": CLEAN.replace(",", " , "),
    "letter case": CLEAN.replace("dose,âge", "DOSE,Âge"),
    "trailing separators": CLEAN.replace("\n", ",\n").replace("y,", "y"),
    "a note after a trailing separator": CLEAN.replace("\n", ",\n")
    .replace("y,", "y")
    .replace("1.5,", "1.5,checked twice"),
    "a note on every row": CLEAN.replace("\n", ",seen\n").replace("y,seen", "y"),
    "a very long cell": CLEAN.replace("\n", ",a\n").replace("9,a", "9," + "a" * 140_000),
    "full-width digits": CLEAN.replace("980", "９８０"),
    "invisible characters": CLEAN.replace("dose", "\u200bdose").replace(
        "8,south", "8,\x1b[1msouth"
    ),
    "gzip": gzip.compress(CLEAN.encode()),
    "write.table": R_TABLE,
    "write.table with decimal commas": R_TABLE.replace(".", ","),
    "write.csv": FRAME.to_csv(quoting=csv.QUOTE_NONNUMERIC),
    "printed": FRAME.to_string(),
    "parquet": FRAME.to_parquet(),
}


def assert_reads_as_clean(path):
    dataset = read_dataset(path, Roles("y", ["dose", "âge", "site"]))
    assert dataset.names == ["dose", "âge", "site[south]"]
    assert dataset.covariates.tolist() == [
        [1200.5, 31, 0],
        [980, 45, 1],
        [2300.25, 52, 0],
        [7, 8, 1],
    ]
    assert dataset.response.tolist() == [-0.25, 1.5, 2, 9]


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_form_gives_the_clean_result(save, form):
    assert_reads_as_clean(save(SAVED_AS[form]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("980", "high"), r"row 2 \(line 3\), column 'dose': 'high' is not a number"),
        ("Title\n\n" + CLEAN.replace("980", "?"), r"row 2 \(line 5\), column 'dose'"),
        ("dose,y\n<LOD,1\n<LOD,2\n<LOD,3\n4,4\n5,5\n", "'<LOD' is not a number"),
        ("dose,y\n" + "".join(f"{i} mg,{i}\n" for i in range(20)), "without a unit"),
        (CLEAN.replace("980", "-Inf"), "row 2.*infinite"),
        (CLEAN.replace("980", "1e999"), "row 2.*infinite"),
        (CLEAN.replace("980", "9,8"), "row 2.*expected 4 cells"),
        (CLEAN.replace("980,", ""), "row 2.*expected 4 cells"),
        (CLEAN.replace("980", '"9,8"'), "row 2.*one mark"),
        (CLEAN.replace("south,1.5", '"south,1.5'), "line 3.*quotation mark"),
        ('dose,y\n"1,234",1\n"2,500",2\n', "decimals or thousands"),
        (CLEAN.replace("dose", "doses"), "no column 'dose'. Did you mean 'doses'"),
        (CLEAN.replace("site", "dose"), "columns 1 and 3"),
        (CLEAN.replace("980", "(980)"), "row 2.*minus sign"),
        (CLEAN.replace("south,9", "sou\0th,9"), "line 5: a NUL"),
        ("dose,y\n1.5,2,\n2.5,3,4\n3.5,4,\n", "row 2.*expected 2 cells"),
        (gzip.compress(CLEAN.encode())[:40], "compressed, and damaged"),
        ("1,2\n3,4\n", "no header"),
        ("dose,y\n", "no rows"),
        ("dose,y\nNA,1\n2,\n", "every row has a missing value"),
        ("\n \n", "empty"),
        (bytes(range(256)), "not text"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (FRAME.to_parquet()[:200], "damaged parquet"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_faulty_file_gets_its_cause_and_place(save, content, message):
    with pytest.raises(InputError, match=message):
        read_dataset(save(content), Roles("y", ["dose"]))


def test_a_guessed_encoding_is_said_aloud(save, caplog):
    assert read_text(save("é\n".encode() + "é€".encode("cp1252"))) == "é\né€"
    assert "line 2: not UTF-8, so read as Windows-1252" in caplog.text


def test_a_cell_that_spells_the_response_is_not_taken_for_the_header(save):
    dataset = read_dataset(save(",x,smokes,y\n1,5,n,1\n2,6,y,2\n3,7,n,4\n"), Roles("y"))
    assert dataset.response.tolist() == [1, 2, 4]


def test_one_column_of_decimal_commas_is_not_split(save):
    assert read_dataset(save("x\n1,5\n2,25\n"), Roles(None, ["x"])).covariates.tolist() == [
        [1.5],
        [2.25],
    ]


def test_incomplete_rows_are_dropped_and_counted(save, caplog):
    dataset = read_dataset(save("x,unused,y\n1,,1\nNA,1,2\n3,1,\n4,1,4\n"), Roles("y", ["x"]))
    assert dataset.rows.tolist() == [0, 3]
    assert "Dropped 2 of 4 rows for missing values (1 in 'x', 1 in 'y')" in caplog.text


def test_by_default_the_covariates_are_the_other_numeric_columns(save, caplog):
    caplog.set_level(logging.INFO)
    assert read_dataset(save(FRAME.to_csv()), Roles("y")).names == ["dose", "âge"]
    assert "Left out 'site'" in caplog.text


def test_without_an_intercept_the_first_factor_keeps_every_level(save):
    dataset = build_dataset(read_table(save(CLEAN)), Roles("y", ["site"], intercept=False))
    assert dataset.names == ["site[north]", "site[south]"]


def test_new_rows_are_coded_as_in_the_fit(save):
    terms = read_dataset(save(CLEAN), Roles("y", ["site", "dose"])).encoding
    matched = match_dataset(read_table(save("Dose,Site\n5,South\n")), terms)
    assert matched.covariates.tolist() == [[1, 5]]
    with pytest.raises(InputError, match=r"row 2.*level 'west'"):
        match_dataset(read_table(save("dose,site\n5,south\n6,west\n")), terms)


def test_a_file_that_cannot_be_read_is_named(tmp_path, save):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="too large"):
        read_text(save("12345"), max_bytes=4)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8))
def test_numbers_survive_writing_and_reading_exactly(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text(to_csv(pd.DataFrame({"x": values, "y": values})))
    np.testing.assert_array_equal(read_dataset(path, Roles("y", ["x"])).response, values)


@given(st.text('xy12.,;"\t\n -eNA#', max_size=40))
def test_any_text_is_read_or_refused_with_a_message(tmp_path_factory, body):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_text("x,y\n1,2\n" + body)
    try:
        dataset = read_dataset(path, Roles("y", ["x"]))
    except InputError:
        return
    assert np.isfinite(dataset.covariates).all()
    assert np.isfinite(dataset.response).all()


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1"])
def test_text_cannot_become_a_formula(text):
    header, row = csv.reader(io.StringIO(to_csv(pd.DataFrame({text: [text], "n": [-1.5]}))))
    assert header[0].startswith("'")
    assert row[0].startswith("'")
    assert row[1] == "-1.5"


def test_arrays_are_written_as_a_frame_is():
    columns = {
        "x": np.array([0.1, np.nan]),
        "n": np.ma.masked_equal([0, 2], 0),
        "text": np.array(["a,b", None]),
    }
    frame = pd.DataFrame(columns | {"n": pd.array([None, 2]), "text": pd.array(["a,b", None])})
    assert to_csv(columns) == to_csv(frame) == 'x,n,text\n0.1,,"a,b"\n,2,\n'


def test_a_kept_column_changes_only_its_decimal_mark(save):
    table = read_table(save("id;x;note\n007;-1,52;1,5 kg\n008;1.200,5;NA\n009;NA;no\n"))
    kept = {name: copy_column(table, name) for name in table.names}
    assert to_csv(kept) == 'id,x,note\n007,-1.52,"1,5 kg"\n008,1200.5,NA\n009,NA,no\n'


def test_thousands_of_columns_are_read_but_not_all_taken_as_covariates(read):
    header = ",".join(["y", *(f"x{i}" for i in range(5000))])
    content = "\n".join([header, *(",".join([str(row)] * 5001) for row in range(3))])
    assert read(content, ["X4999"]).covariates.tolist() == [[0], [1], [2]]
    with pytest.raises(InputError, match="5,000 covariates, and the limit is 1,000"):
        read(content)
