"""Arrow's reading of a large CSV must equal the csv module's."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixliu_cli.errors import InputError
from mixliu_cli.files.columns import copy_column
from mixliu_cli.files.dataset import build_dataset
from mixliu_cli.files.formats import large_csv
from mixliu_cli.files.roles import Roles
from mixliu_cli.files.table import read_table

# More rows than settle the layout, so that what follows them is seen by Arrow alone.
BODY = "".join(f"{i / 8},{'ab'[i % 2]},{i % 7:03}\n" for i in range(1010))
TIDY = "x,g,y\n" + BODY


def outcome(path, least_bytes):
    with (
        mock.patch("mixliu_cli.files.table.LEAST_BYTES_FOR_ARROW", least_bytes),
        mock.patch.object(large_csv, "_BLOCK_BYTES", 0),
    ):
        try:
            table = read_table(path, ["y"])
            dataset = build_dataset(table, Roles("y", ["x", "g"], missing=["-99"]))
        except InputError as error:
            return str(error)
        return (
            np.column_stack([dataset.covariates, dataset.response, dataset.rows]).tolist(),
            dataset.names,
            table.lines.tolist(),
            copy_column(table, "y").tolist(),
        )


@pytest.mark.parametrize(
    "content",
    [
        TIDY,
        "\ufeff" + TIDY.replace("\n", "\r\n") + "\r\n\r\n",
        "A title\n\n" + TIDY + "\n,,\n1,a,2",
        TIDY.replace(",", ";").replace(".", ",") + ".;a;.a\n1.200,5;b;3\n",
        "x,g,y\n" + BODY.replace("\n", ",\n"),
        TIDY + 'NA,NA,NA\n 1 ," Na ",.b\n-99.0,a,1\n"1,200.5",b,−2\n',
        TIDY + "1,a,high\n",
        '"Dose\n(mg)",x,g,y\n\n' + "".join(f"1,{row}\n" for row in BODY.split()),
        '"A long\r\ntitle"\r\n"x\r\n",g,"y\n"\r\n' + BODY,
    ],
    ids=[
        "tidy",
        "windows",
        "gaps",
        "decimal commas",
        "trailing commas",
        "missing",
        "a word",
        "a name of two lines",
        "several breaks",
    ],
)
def test_a_regular_file_is_read_by_arrow_with_the_same_result(save, content):
    path = save(content)
    expected = outcome(path, np.inf)
    with mock.patch("mixliu_cli.files.formats.delimited.read", side_effect=AssertionError):
        assert outcome(path, 0) == expected


@settings(max_examples=60)
@given(
    st.lists(st.lists(st.text('1.,"\n -eNAa#é', max_size=3), min_size=3, max_size=3), max_size=3)
)
def test_any_later_rows_give_the_same_table_or_the_same_message(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "large.csv"
    path.write_bytes((TIDY + "\n".join(map(",".join, rows))).encode())
    assert outcome(path, 0) == outcome(path, np.inf)
