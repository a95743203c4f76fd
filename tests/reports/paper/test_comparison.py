"""`mixliu compare` and its rule."""

import shutil

import numpy as np
import pandas as pd
import pytest

from mixliu_cli.reports.paper.comparison import DECIMALS, Comparison, judge, printed_cells
from tests.conftest import mixliu
from tests.reports.shipped_studies import simulate, words


@pytest.fixture(scope="module")
def table_1(tmp_path_factory):
    out = tmp_path_factory.mktemp("table_1")
    simulate(out, "j2_n60", rho=[0.9], replicates=200)
    return out


def test_the_package_carries_every_printed_number():
    cells = printed_cells()
    assert len(cells.drop(columns="value").drop_duplicates()) == 768
    for table, values in cells.groupby("table")["value"]:
        assert values.equals(values.round(DECIMALS[table]))
        assert not values.equals(values.round(DECIMALS[table] - 1))


@pytest.mark.parametrize(
    ("table", "value", "ours", "se", "replicates", "agrees"),
    [
        (1, 16.0, 16.52, 0.1, 2000, True),  # .1 + .3 √2 = .524
        (1, 16.0, 16.53, 0.1, 2000, False),
        (1, 16.0, 15.47, 0.1, 2000, False),
        (1, 16.0, 16.69, 0.1, 6000, True),  # .1 + .3 √4
        (1, 16.0, 16.44, 0.1, 500, False),  # .1 + .3 √1.25 = .435
        (2, 0.099, 0.1, 0, 2000, True),
        (2, 0.1, 0.102, 0, 2000, False),  # printed as .100
        (1, 16.0, 16.0, np.nan, 1, False),
        (1, 16.0, 16.0, np.inf, 2000, False),
        (1, 16.0, np.nan, 0.1, 2000, False),
    ],
)
def test_the_rule(table, value, ours, se, replicates, agrees):
    cell = {"table": table, "value": value, "ours": ours, "se": se, "replicates": replicates}
    assert judge(pd.DataFrame([cell]))["agrees"].item() == agrees


@pytest.mark.parametrize(
    ("agree", "of", "passed"), [(95, 100, True), (94, 99, False), (0, 0, False)]
)
def test_the_pass_mark(agree, of, passed):
    cells = pd.DataFrame({"agrees": np.arange(of) < agree})
    assert Comparison({}, cells, cells).passed == passed


def test_the_published_protocol_passes_and_says_what_is_missing(table_1):
    said = words(mixliu("compare", table_1).stdout)
    assert "of 24 compared" in said
    assert "j2_n60 has no results for 96 of its printed numbers" in said
    assert "j2_n100, j3_n60, j3_n100, bone_n60, bone_n100 (648 printed numbers)" in said
    assert "Too few replicates" in said

    cells = pd.read_csv(table_1 / "comparison.csv")
    assert list(cells) == [*printed_cells(), "ours", "se", "agrees"]
    summary = pd.read_csv(table_1 / "j2_n60/summary.csv")
    both = cells.query("statistic == 'length'").merge(
        summary, on=["method", "algorithm", "measure"]
    )
    assert len(both) == 12
    np.testing.assert_array_equal(both[["ours", "se"]], both[["length", "length_se"]])


def test_the_standard_protocol_does_not_pass_as_table_1(tmp_path):
    simulate(tmp_path, "j2_n60", protocol="standard", rho=[0.9], replicates=500)
    done = mixliu("compare", tmp_path, expect=1)
    assert "j2_n60 was run under the standard protocol" in words(done.stdout)
    assert "Too few replicates" not in words(done.stdout)
    cells = pd.read_csv(tmp_path / "comparison.csv")
    assert done.stdout.count("ρ=0.9 ") == (~cells["agrees"]).sum() >= 12


def test_one_replicate_agrees_with_nothing(tmp_path):
    simulate(tmp_path, "j2_n60", rho=[0.9], replicates=1)
    assert "0 of 24 compared" in words(mixliu("compare", tmp_path, expect=1).stdout)


def test_nothing_to_compare_is_a_failure(tmp_path):
    assert "nothing to compare" in mixliu("compare", tmp_path, expect=1).stderr
    simulate(tmp_path, "standard/j2_n60", rho=[0.9], replicates=2)
    assert "nothing to compare" in mixliu("compare", tmp_path, expect=1).stderr
    assert "not a folder" in mixliu("compare", tmp_path / "absent", expect=2).stderr


def test_of_two_namesakes_the_shallower_counts(table_1, tmp_path):
    shutil.copytree(table_1, tmp_path / "a_copy")
    simulate(tmp_path, "j2_n60", rho=[0.9, 0.99], replicates=1)
    done = mixliu("compare", tmp_path, expect=1)
    assert "of 48 compared" in words(done.stdout)
    assert "a_copy" in done.stderr


def test_a_bone_study_meets_its_two_tables(reference_data, tmp_path):
    env = {"MIXLIU_CACHE": tmp_path / "cache"}
    mixliu("data", "bone", "--from", reference_data / "bone_nhanes3.csv", env=env)
    simulate(tmp_path, "bone_n60", env, replicates=500)
    mixliu("compare", tmp_path)
    assert pd.read_csv(tmp_path / "comparison.csv").value_counts("table").to_dict() == {
        2: 108,
        7: 36,
    }
