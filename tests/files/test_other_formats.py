"""Workbooks, parquet, data frames, and the files of Stata, SPSS and R."""

import io
import shutil
import subprocess
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from unittest import mock

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata
from openpyxl.styles import PatternFill

from mixliu_cli.errors import InputError
from mixliu_cli.files.columns import copy_column
from mixliu_cli.files.dataset import build_dataset, read_dataset
from mixliu_cli.files.roles import Roles
from mixliu_cli.files.table import read_table, table_from_frame

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")

DAYS = [date(2023, 1, day) for day in (1, 2, 5, 9, 9, 31)]
FRAME = pd.DataFrame(
    {"x": [0.5, 2, np.nan, 4, 5, 6], "dose": [1, 2, 2, 1, 2, 1], "day": DAYS, "y": np.arange(6.0)}
)
DOSES = {1: "low", 2: "high"}
ROLES = Roles("y", ["x", "dose", "day"])


def assert_is_the_frame(dataset):
    assert dataset.names == ["x", "dose[high]", "day"]
    assert dataset.covariates.T.tolist() == [[0.5, 2, 4, 5, 6], [0, 1, 0, 1, 0], [0, 1, 8, 8, 30]]
    assert dataset.response.tolist() == [0, 1, 3, 4, 5]


def dropping_gaps(frame):
    """A frame's columns in a table that drops incomplete rows, as a file does and a frame won't."""
    return replace(table_from_frame(frame), is_frame=False)


def workbook(**cells):
    book = openpyxl.Workbook()
    for row in [("x", "y"), (1.5, 2), (3, 4)]:
        book.active.append(row)
    for address, value in cells.items():
        book.active[address] = value
        book.active[address].fill = PatternFill("solid", fgColor="FFFF00")
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_make_a_factor_in_the_order_of_its_codes(tmp_path, write):
    path = tmp_path / "data"
    write(FRAME, path, variable_value_labels={"dose": DOSES, "y": {5: "the most"}})
    assert_is_the_frame(read_dataset(path, ROLES))
    assert read_dataset(path, Roles("dose", ["y"])).response.tolist() == FRAME.dose.tolist()
    successes = read_dataset(path, Roles("dose", ["y"], family="binomial")).response
    assert successes.tolist() == (FRAME.dose - 1).tolist()
    assert len(read_dataset(path, Roles("y", ["dose"], missing=["the most"])).rows) == 5
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match=r"not a readable (Stata|SPSS) file"):
        read_table(path)


def test_what_spss_declares_missing_is_missing(tmp_path):
    pyreadstat.write_sav(FRAME.fillna(99), tmp_path / "data", missing_ranges={"x": [99]})
    assert read_dataset(tmp_path / "data", Roles("y", ["x"])).rows.tolist() == [0, 1, 3, 4, 5]


@pytest.mark.parametrize("version", [114, 118])
def test_old_and_new_stata_files_are_told_from_text(tmp_path, version):
    frame = FRAME.assign(day=pd.to_datetime(FRAME.day))
    options = {"value_labels": {"dose": DOSES}, "convert_dates": {"day": "td"}}
    frame.to_stata(tmp_path / "data", version=version, **options)
    assert_is_the_frame(read_dataset(tmp_path / "data", ROLES))


def test_an_r_workspace_is_searched_for_the_data_frame(tmp_path):
    doses = pd.Categorical(FRAME.dose.map(DOSES), DOSES.values())
    frame = FRAME.assign(dose=doses, day=FRAME.day.astype(str).astype(object))
    rdata.write_rda(tmp_path / "data", {"k": 3.0, "other": FRAME[["x"]], "trial": frame})
    assert_is_the_frame(read_dataset(tmp_path / "data", ROLES))
    assert read_table(tmp_path / "data", ["y"]).sheet == "trial"
    assert read_table(tmp_path / "data", sheet="other").names == ["x"]
    rdata.write_rds(tmp_path / "data", np.arange(3.0))
    with pytest.raises(InputError, match="holds no data frame"):
        read_table(tmp_path / "data")


@pytest.mark.parametrize(
    ("display", "stored", "shown"),
    [
        ("%tdDD/NN/CCYY", 23011, "2023-01-01"),
        ("%-td", -1, "1959-12-31"),
        ("%dM_d,_CY", 23011, "2023-01-01"),
        ("%tcDDmonCCYY_HH:MM", 23011.5 * 86_400_000, "2023-01-01 12:00:00"),
        ("%tw", 63 * 52 + 2, "2023-01-15"),
        ("%tmCCYY-NN", 63 * 12 + 1, "2023-02-01"),
        ("%tq", -1, "1959-10-01"),
        ("%th", 63 * 2 + 1, "2023-07-01"),
        ("%ty", 2023, "2023"),
        ("%td", 1e30, "a date out of range"),
        *[
            (display, 13_891_910_400, "2023-01-01")
            for display in ("MOYR8", "QYR8", "WKYR10", "ADATE10", "JDATE7", "DATETIME20")
        ],
        ("TIME8", 34_200, "09:30:00"),
        ("DOLLAR8", 12, "12"),
    ],
)
def test_a_date_is_a_date_in_any_display_format(tmp_path, display, stored, shown):
    write = pyreadstat.write_dta if display.startswith("%") else pyreadstat.write_sav
    write(pd.DataFrame({"v": [stored, np.nan]}), tmp_path / "data", variable_format={"v": display})
    assert copy_column(read_table(tmp_path / "data"), "v").tolist() == [shown, ""]


@pytest.mark.parametrize(
    ("labels", "success", "warns"),
    [
        ({1: "Yes", 2: "No"}, "Yes", True),
        ({0: "Yes", 1: "No"}, "Yes", True),
        ({0: "No", 1: "Yes"}, "Yes", False),
        ({1: "1. Ja", 2: "2. Nein"}, "1. Ja", True),
        ({0: "Well", 1: "Ill"}, "Ill", False),
        ({1: "M", 2: "F"}, "F", False),
    ],
    ids=str,
)
def test_yes_is_the_success_and_otherwise_the_later_code(tmp_path, caplog, labels, success, warns):
    frame = pd.DataFrame({"x": [1.0, 2.0], "y": list(labels)})
    pyreadstat.write_sav(frame, tmp_path / "data", variable_value_labels={"y": labels})
    factor = frame.assign(y=pd.Categorical(labels.values(), labels.values()))
    rdata.write_rds(tmp_path / "factor", factor)
    for table in (*map(read_table, tmp_path.iterdir()), table_from_frame(factor)):
        caplog.clear()
        response = build_dataset(table, Roles("y", family="binomial")).response
        assert response.tolist() == [label == success for label in labels.values()]
        assert (f"The success in 'y' is '{success}'" in caplog.text) == warns


@pytest.mark.slow
@needs_r
@pytest.mark.parametrize(
    "saving", ["saveRDS(d, 'data')", "saveRDS(d, 'data', ascii = TRUE)", "save(d, file = 'data')"]
)
def test_r_columns_of_every_kind(tmp_path, saving):
    script = """
    spss <- function(x, ...) structure(x, ..., class = c("haven_labelled_spss", "haven_labelled"))
    d <- data.frame(y = 1:3, v = 1:3, v = 4:6, check.names = FALSE)
    d <- structure(class = "data.frame", row.names = c("a", "b", "c"), c(d, list(
      bytes = as.raw(1:3), blobs = list(raw(2), I(raw(1)), raw()), z = 1:3 * 1i,
      clock = as.POSIXlt(as.Date("2023-01-01") + 1:3), far = .Date(c(1e30, NA, 0)),
      coded = spss(c(-99, 1, 2), na_values = -99),
      ranged = spss(c(1L, 98L, 99L), na_range = c(98, Inf)),
      word = spss(c("m", "x", "f"), na_values = "x", labels = c(male = "m", female = "f")),
      named = c(a = TRUE, b = NA, c = FALSE),
      latin = iconv(c("\\u00e9", NA, "a"), "UTF-8", "latin1")
    )))
    """
    subprocess.run(["Rscript", "-"], input=script + saving, text=True, cwd=tmp_path, check=True)
    table = read_table(tmp_path / "data")
    expected = {
        "far": ["a date out of range", "", "1970-01-01"],
        "coded": ["", "1", "2"],
        "ranged": ["1", "", ""],
        "word": ["male", "", "female"],
        "named": ["TRUE", "", "FALSE"],
        "latin": ["é", "", "a"],
    }
    assert {name: copy_column(table, name).tolist() for name in expected} == expected
    assert build_dataset(table, Roles("y", ["coded"])).covariates.tolist() == [[1], [2]]
    with pytest.raises(InputError, match="columns 2 and 3 are both 'v'"):
        build_dataset(table, Roles("y"))
    with pytest.raises(InputError, match=r"'bytes' .*raw or complex column"):
        build_dataset(table, Roles("y", ["bytes"]))


@pytest.mark.slow
@needs_r
def test_what_r_itself_saves(tmp_path):
    script = """
    d <- data.frame(x = c(.5, 2, NA, 4:6),
                    dose = factor(c(1, 2, 2, 1, 2, 1), labels = c("low", "high")),
                    day = as.Date("2023-01-01") + c(0, 1, 4, 8, 8, 30), y = 0:5,
                    flag = c(TRUE, NA, FALSE), word = c("a", NA, "b"), count = c(1L, NA, 3L))
    d$pair <- cbind(1:6, 1:6); d$items <- as.list(1:6); d$scaled <- scale(1:6)
    saveRDS(d, "plain"); saveRDS(d, "ascii", ascii = TRUE)
    check <- function(x) x + 1; fit <- lm(y ~ x, d)
    save(d, check, fit, file = "workspace", compress = "xz")
    d$dose <- structure(as.numeric(d$dose), labels = c(low = 1, high = 2),
                        class = c("haven_labelled", "vctrs_vctr", "double"))
    d$day <- as.POSIXct(d$day); d$y <- I(d$y); class(d) <- c("tbl_df", "tbl", "data.frame")
    saveRDS(d, "tibble", compress = "bzip2", version = 2)
    """
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True)
    for name in ("plain", "ascii", "workspace", "tibble"):
        table = read_table(tmp_path / name, ["y"])
        assert_is_the_frame(build_dataset(table, ROLES))
        kept = [copy_column(table, column)[:3].tolist() for column in ("flag", "word", "count")]
        assert kept == [["TRUE", "", "FALSE"], ["a", "", "b"], ["1", "", "3"]]
        assert table.has("scaled")


def test_a_frame_and_its_parquet_keep_their_types(save):
    frame = FRAME.assign(
        dose=pd.Categorical(FRAME.dose.map(DOSES), DOSES.values(), ordered=True),
        stamp=pd.to_datetime(FRAME.day).dt.tz_localize("UTC"),
        price=[Decimal("1.50")] * 6,
        image=[b"\xff"] * 6,
        tags=[[1, 2]] * 6,
        nothing=None,
    )
    for table in (dropping_gaps(frame), read_table(save(frame.to_parquet(row_group_size=2)))):
        assert_is_the_frame(build_dataset(table, ROLES))
        assert build_dataset(table, Roles("y")).names == ["x", "price"]
        stamps = build_dataset(table, Roles("y", ["stamp"])).covariates[:, 0]
        assert stamps.tolist() == [0, 1, 4, 8, 8, 30]


MONTHS = pd.to_datetime(["2023-01-01", "2023-04-01", None, "2023-04-01", "2023-01-01"])


@pytest.mark.parametrize(
    ("values", "name", "second"),
    [
        (pd.Categorical([2, 10, None, 10, 2]), "v[10]", 1),
        (pd.Categorical(["low", "high", None, "high", "low"], ["low", "high"]), "v[high]", 1),
        (pd.array([False, True, None, True, False]), "v", 1),
        (pd.array([0, 7, None, 7, 0]), "v", 7),
        (pd.Series(["0", "1,5", "NA", "1,5", "0"], dtype=object), "v", 1.5),
        (MONTHS, "v", 90),
        (MONTHS.tz_localize("UTC").tz_convert("Europe/Berlin"), "v", 90),
        (MONTHS.to_period("Q"), "v", 90),
        (MONTHS - MONTHS[0], "v", 90),
    ],
    ids=["codes", "levels", "booleans", "integers", "text", "dates", "zone", "quarters", "days"],
)
def test_a_column_means_the_same_in_a_frame_and_in_parquet(save, values, name, second):
    frame = pd.DataFrame({"v": values, "y": np.arange(5.0)})
    for table in (dropping_gaps(frame), read_table(save(frame.to_parquet()))):
        dataset = build_dataset(table, Roles("y", ["v"]))
        # A frame's booleans are numbers, so that a dummy may be constant in a fold.
        assert [each.removesuffix("[True]") for each in dataset.names] == [name]
        assert dataset.covariates[:, 0].tolist() == [0, second, second, 0]


def test_a_frame_names_dates_as_a_file_does_and_refuses_a_repeated_name():
    table = dropping_gaps(pd.DataFrame({"v": MONTHS, "y": np.arange(5.0)}))
    assert build_dataset(table, Roles("y", factors=["v"])).names == ["v[2023-04-01]"]
    with pytest.raises(InputError, match="columns 1 and 2 are both 'v'"):
        build_dataset(table_from_frame(FRAME.set_axis([*"vvdy"], axis=1)), Roles("y"))


@pytest.mark.parametrize("error", [pa.ArrowMemoryError("malloc"), OSError("std::bad_alloc")])
def test_a_parquet_file_too_large_for_memory_is_not_called_damaged(save, error):
    path = save(FRAME.to_parquet())
    with (
        mock.patch("pyarrow.parquet.ParquetFile.read", side_effect=error),
        pytest.raises(MemoryError),
    ):
        read_table(path)


def test_long_ids_in_parquet_stay_apart(read):
    content = FRAME.assign(id=2**60 + np.arange(6) // 2).to_parquet()
    assert read(content, ["dose"], groups="id").groups.tolist() == [0, 0, 1, 1, 2, 2]


def test_a_workbook_is_searched_for_the_sheet_and_the_header(tmp_path):
    path, frame = tmp_path / "book.xlsx", FRAME.assign(dose=FRAME.dose.map({1: "0", 2: "high"}))
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["y is the yield"]}).to_excel(book, sheet_name="notes")
        frame.to_excel(book, sheet_name="first", startrow=2, startcol=1, index=False)
        frame.head(2).to_excel(book, sheet_name="second")
    table = read_table(path, ["y"])
    assert_is_the_frame(build_dataset(table, Roles("y", ROLES.covariates, factors=["dose"])))
    assert table.place(0, "y").endswith("('first'), row 1 (sheet row 4), column 'y'")
    assert len(read_table(path, sheet="Second")) == 2
    with pytest.raises(InputError, match="Did you mean 'second'"):
        read_table(path, sheet="secnd")


@pytest.mark.parametrize(
    "cells", [{"XFD1048576": None}, {"XFD2": "a note"}, {"C2": datetime.min.time()}]
)
def test_cells_beside_the_table_do_not_matter(read, cells):
    assert read(workbook(**cells)).covariates.tolist() == [[1.5], [3]]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"XFD1048576": "x"}, "column XFD and row 1,048,576"),
        ({"A3": "#DIV/0!"}, r"sheet row 3\), column 'x': '#DIV/0!' is not a number"),
    ],
)
def test_a_faulty_workbook_gets_its_cause_and_place(read, cells, message):
    with pytest.raises(InputError, match=message):
        read(workbook(**cells))


@pytest.fixture(scope="module")
def matrices(tmp_path_factory):
    script = """
    m <- cbind(y = c(1.5, 2, 4), x = c(3, NA, 1), z = 7:9); rownames(m) <- letters[1:3]
    whole <- m * 2; storage.mode(whole) <- "integer"; text <- m; storage.mode(text) <- "character"
    saveRDS(m, "real"); saveRDS(whole, "integer"); saveRDS(text, "text"); saveRDS(m > 2, "logical")
    bare <- unname(m); save(bare, file = "bare")
    d <- data.frame(y = 11:13, x = 1:3); logged <- cbind(y = 0, x = 1:3, `log(x)` = 0)
    save(bare, logged, m, d, file = "both")
    d$spectrum <- m[, c("y", "z")]; d$pair <- cbind(4:6, 0); saveRDS(d, "inner")
    saveRDS(d[c("y", "spectrum")], "only inner")
    """
    folder = tmp_path_factory.mktemp("matrices")
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=folder, check=True)
    return folder


@needs_r
@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("real", ["3", "", "1"]),
        ("integer", ["6", "", "2"]),
        ("text", ["3", "", "1"]),
        ("logical", ["TRUE", "", "FALSE"]),
    ],
)
def test_an_r_matrix_is_a_table(matrices, name, x):
    table = read_table(matrices / name)
    assert (table.names, copy_column(table, "x").tolist()) == (["y", "x", "z"], x)


@needs_r
def test_a_matrix_is_chosen_only_if_no_data_frame_will_do(matrices):
    def chosen(*covariates, sheet=None):
        return read_table(matrices / "both", Roles("y", covariates).wanted, sheet).sheet

    assert [chosen(), chosen("log(x)"), chosen("x", "z"), chosen(sheet="m")] == ["d", "d", "m", "m"]
    with pytest.raises(InputError, match=r"matrix 'bare' has no column names.*colnames"):
        read_table(matrices / "bare")


@needs_r
def test_a_matrix_in_a_data_frame_is_used_if_named_or_alone(matrices):
    assert read_dataset(matrices / "inner", Roles("y")).names == ["x"]
    named = read_dataset(matrices / "inner", Roles("y", ["spectrum", "pair.1"]))
    assert named.names == ["spectrum.y", "spectrum.z", "pair.1"]
    assert named.covariates.T.tolist() == [[1.5, 2, 4], [7, 8, 9], [4, 5, 6]]
    assert read_dataset(matrices / "only inner", Roles("y")).names == named.names[:2]


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_labelled_numbers_are_not_called_text(tmp_path, caplog, write):
    frame = FRAME[["x", "y"]].assign(smokes=[0, 1, 1, 0, 1, 0])
    write(frame, tmp_path / "data", variable_value_labels={"smokes": {0: "no", 1: "yes"}})
    with caplog.at_level("INFO", "mixliu_cli"):
        assert read_dataset(tmp_path / "data", Roles("y")).names == ["x"]
    assert "Left out 'smokes': categories, by the file's value labels" in caplog.text
