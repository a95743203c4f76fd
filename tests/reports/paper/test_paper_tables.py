"""The paper's seven tables, as `mixliu summarize` writes them."""

import re
import shutil

import pandas as pd
import pytest

from mixliu_cli.reports.paper.comparison import DECIMALS, printed_cells
from tests.conftest import ROOT, mixliu
from tests.reports.shipped_studies import simulate
from tests.reports.typesetting import typeset

COMMITTED = ROOT / "results/paper_tables.md"
CELL = re.compile(r"(?P<bold>\*\*)?(?P<ours>[\d.]+)(?(bold)\*\*≠) \((?P<printed>[\d.]+)\)")


def grids(path):
    """Each table's lines of cells, the headings first, by its number and whether it is beside."""
    text = path.read_text(encoding="utf-8")
    found = re.findall(r"^### Table (\d)(, beside)?.*\n\n((?:\|.*\n)+)", text, re.M)
    return {
        (int(number), bool(beside)): [
            line[2:-2].split(" | ") for line in grid.splitlines() if "---" not in line
        ]
        for number, beside, grid in found
    }


def numbers(grid):
    return [cell for row in grid[1:] for cell in row[2:]]


def check_against_the_paper(path):
    """The printed numbers of tables.csv, row by row, are those in brackets, in the same order."""
    found = grids(path)
    for (number, beside), grid in found.items():
        if beside:
            cells = [CELL.fullmatch(cell) for cell in numbers(grid)]
            printed = printed_cells().query(f"table == {number}")["value"]
            assert [float(cell["printed"]) for cell in cells] == [*printed]
            assert [cell["ours"] for cell in cells] == numbers(found[number, False])
            decimals = {
                len(cell[k].partition(".")[2]) for cell in cells for k in ("ours", "printed")
            }
            assert decimals == {DECIMALS[number]}


@pytest.fixture(scope="module")
def table_4(tmp_path_factory):
    out = tmp_path_factory.mktemp("table_4")
    simulate(out, "j3_n60", replicates=10, methods=["lt-itr", "liu", "ml", "lt-hkp", "ridge"])
    mixliu("summarize", out)
    return out


@pytest.fixture(scope="module")
def bone(reference_data, tmp_path_factory):
    out = tmp_path_factory.mktemp("bone")
    env = {"MIXLIU_CACHE": out / "cache"}
    mixliu("data", "bone", "--from", reference_data / "bone_nhanes3.csv", env=env)
    for name in ("bone_n60", "bone_n100"):
        simulate(out, name, env, replicates=10)
    mixliu("summarize", out)
    return out


def check_against_compare(folder):
    """Ours, and the marks, are those of comparison.csv."""
    mixliu("compare", folder, expect=(0, 1))
    found = grids(folder / "paper_tables.md")
    for number, rows in pd.read_csv(folder / "comparison.csv").groupby("table"):
        cells = [CELL.fullmatch(cell) for cell in numbers(found[number, True])]
        ours = pytest.approx([*rows["ours"]], abs=0.50001 * 10.0 ** -DECIMALS[number])
        assert [float(cell["ours"]) for cell in cells] == ours
        assert [not cell["bold"] for cell in cells] == [*rows["agrees"]]


def test_the_committed_file_has_the_papers_numbers():
    # After a run of only some studies, it has only their tables.
    assert (1, True) in grids(COMMITTED)
    check_against_the_paper(COMMITTED)


def test_a_table_has_the_papers_rows_and_columns_whatever_the_configs_order(table_4):
    found = grids(table_4 / "paper_tables.md")
    assert [*found] == [(4, False), (4, True)]
    headings, *rows = found[4, False]
    assert headings[:5] == ["Method", "Algorithm", "ρ = 0.90, M", "ρ = 0.90, L", "ρ = 0.92, M"]
    assert [row[0] for row in rows[::3]] == ["ML", "Ridge", "LT(HKP)", "LT(ITR)"]
    assert [row[1] for row in rows] == ["EM", "CEM", "SEM"] * 4
    check_against_the_paper(table_4 / "paper_tables.md")
    check_against_compare(table_4)


def test_the_note_on_allowed_gaps_follows_the_rule(table_4):
    mixliu("compare", table_4, expect=(0, 1))
    allowed = 0.1 + 3 * pd.read_csv(table_4 / "comparison.csv")["se"] * (1 + 10 / 2000) ** 0.5
    text = (table_4 / "paper_tables.md").read_text(encoding="utf-8")
    assert f"here by {allowed.min():.1f} to {allowed.max():.1f}." in text


def test_the_bone_studies_give_three_tables_and_share_one(bone):
    found = grids(bone / "paper_tables.md")
    assert [number for number, beside in found if beside] == [2, 6, 7]
    assert found[2, False][0][2::3] == ["CEM, M", "SEM, M", "EM, M"]
    assert [row[1] for row in found[2, False][1:4]] == ["β", "π", "σ²"]
    assert found[7, False][0][4:6] == ["n = 60, U", "n = 100, M"]
    check_against_the_paper(bone / "paper_tables.md")
    check_against_compare(bone)
    printed = mixliu("summarize", bone, "--brief").stdout
    assert re.findall(r"^Table (\d)\.", printed, re.M) == ["6", "2", "7"]
    assert "This is the paper's Table 2 and part of Table 7: " in printed
    assert "These 2 studies give the paper's Tables 2, 6 and 7: " in printed


@pytest.mark.parametrize(("folder", "tables"), [("table_4", "44"), ("bone", "226677")])
def test_the_latex_keeps_the_papers_numbering_and_fits_the_page(folder, tables, request, tmp_path):
    latex = (request.getfixturevalue(folder) / "paper_tables.tex").read_text(encoding="ascii")
    assert re.findall(r"^Table (\d)", latex, re.M) == [*tables]
    assert r"\caption" not in latex
    typeset(latex, tmp_path)


def test_a_changed_study_is_marked_and_says_how_it_differs(tmp_path):
    simulate(tmp_path, "j2_n60", protocol="standard", rho=0.9, methods="ml", replicates=100)
    mixliu("summarize", tmp_path)
    check_against_compare(tmp_path)
    assert "≠" in grids(tmp_path / "paper_tables.md")[1, True][1][2]
    latex = (tmp_path / "paper_tables.tex").read_text()
    assert re.search(r"\\textbf\{[\d.]+\}\\rlap\{\$\^\{\\neq\S* & \(16.7\)", latex)
    assert latex.count("was run under the standard protocol") == 2
    assert latex.count("has no results for 114 of its printed numbers") == 2


def test_without_a_printed_number_no_file_is_written(tmp_path):
    simulate(tmp_path, "j2_n60", rho=0.9, methods="ml", replicates=2, folds=0)
    assert "Table 1" not in mixliu("summarize", tmp_path).stdout
    assert [*tmp_path.glob("paper_tables.*")] == []


def test_a_users_own_file_stays_and_costs_no_summary(table_4, tmp_path):
    shutil.copytree(table_4 / "j3_n60", tmp_path / "j3_n60")
    (tmp_path / "paper_tables.md").write_text("mine")
    done = mixliu("summarize", tmp_path)
    assert "paper_tables.md is in the way" in done.stderr
    assert "RMSEP" in done.stdout
    assert "paper_tables" not in done.stdout
    assert (tmp_path / "paper_tables.md").read_text() == "mine"


def test_the_committed_copy_outlives_a_run_but_tables_that_are_out_of_date_do_not(tmp_path):
    shutil.copy(COMMITTED, tmp_path)
    small = {"rho": 0.9, "methods": "ml"}
    for replicates in (2, 3):
        simulate(tmp_path, "j2_n60", replicates=replicates, **small)
    assert (tmp_path / "paper_tables.md").read_bytes() == COMMITTED.read_bytes()
    mixliu("summarize", tmp_path)
    assert (tmp_path / "set-aside/paper_tables.md").read_bytes() == COMMITTED.read_bytes()
    simulate(tmp_path, "j2_n60", replicates=4, **small)
    assert [*tmp_path.glob("paper_tables.*")] == []
