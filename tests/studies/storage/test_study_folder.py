"""A study's folder: nobody's files are lost, and no stale result looks current."""

import shutil
import sys

import pytest

from tests.conftest import ROOT, mixliu
from tests.small_studies import write_config

QUICK = {"methods": ["ml", "ridge"], "algorithms": "em", "replicates": 4, "folds": 0}


def simulate(folder, *flags, expect=0, **changes):
    config = write_config(folder, **QUICK | changes)
    return mixliu("simulate", config, "--out", folder / "out", "--jobs", 1, *flags, expect=expect)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def reported_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reported")
    simulate(folder)
    mixliu("report", folder / "out")
    return folder / "out"


@pytest.fixture
def reported(reported_once, tmp_path):
    return shutil.copytree(reported_once, tmp_path / "out")


@pytest.mark.parametrize("flags", [[], ["--overwrite"], ["--dry-run"], ["--shard", "1/2"]])
@pytest.mark.parametrize("name", ["report.html", "study.json", "replicates/mine.parquet"])
def test_a_folder_of_someone_elses_is_refused_untouched(tmp_path, name, flags):
    (mine := tmp_path / "out/small" / name).parent.mkdir(parents=True)
    mine.write_text("{}")
    assert "is not a study's folder" in simulate(tmp_path, *flags, expect=2).stderr
    assert contents(tmp_path / "out") == {mine: b"{}"}


@pytest.mark.parametrize(
    ("flags", "changes"),
    [([], {"rho": 0.9}), ([], {"methods": "ml"}), ([], {"replicates": 5}), (["--overwrite"], {})],
)
def test_a_changed_study_takes_its_reports_with_it_and_nothing_else(reported, flags, changes):
    mine = [reported / "small/figures/ari.pdf", reported / "small/notes.txt", reported / "a.html"]
    for path in mine:
        path.write_text("mine")
    simulate(reported.parent, *flags, **changes)
    left = {path for path in contents(reported) if path.suffix != ".parquet"}
    left = {path for path in left if not path.name.startswith(("summary", "study", "1-of"))}
    assert left == set(mine)


def test_a_rerun_that_changes_nothing_and_another_study_leave_the_reports(reported):
    before = contents(reported)
    simulate(reported.parent)
    simulate(reported.parent, name="another")
    assert before.items() <= contents(reported).items()


def test_a_page_of_the_users_own_stops_the_report_before_any_work(tmp_path):
    simulate(tmp_path)
    (tmp_path / "out/report.html").write_text("mine")
    before = contents(tmp_path)
    assert "report.html is in the way" in mixliu("report", tmp_path / "out", expect=2).stderr
    assert contents(tmp_path) == before


def test_reports_that_came_without_receipts_are_replaced_but_not_lost(tmp_path):
    study = shutil.copytree(ROOT / "tests/released/format_1/study", tmp_path / "study")
    (study / "figures").mkdir()
    old = {
        study / "ranks.csv": "n,rho,measure,statistic,method,algorithm,replicates,value,rank,beats",
        study / "summary.tex": "% Needs \\usepackage{booktabs}.\nwith an edit",
        study / "figures/sse_beta_n40.pdf": "old figure",
        tmp_path / "report.html": "<!doctype html><title>mixliu report</title>",
    }
    for path, text in (old | {study / "figures/arima_fit.pdf": "mine"}).items():
        path.write_bytes(text.encode())
    mixliu("summarize", tmp_path)
    mixliu("report", tmp_path)
    kept = {path.name: path.read_text() for path in tmp_path.rglob("set-aside/*")}
    assert kept == {path.name: text for path, text in old.items()}
    assert (study / "figures/arima_fit.pdf").read_text() == "mine"


def test_a_summary_that_could_not_be_written_is_refused_before_the_work(tmp_path):
    simulate(tmp_path, "--shard", "1/2")
    (tmp_path / "out/small/summary.csv").write_text("mine")
    before = contents(tmp_path)
    assert "summary.csv is in the way" in simulate(tmp_path, expect=2).stderr
    assert contents(tmp_path) == before


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere file names are always Unicode")
def test_a_name_that_the_locale_cannot_write_gets_the_same_folder(tmp_path):
    config = write_config(tmp_path, **QUICK, name="Gütö")
    locale = {"LC_ALL": "C", "PYTHONUTF8": 0, "PYTHONCOERCECLOCALE": 0}
    mixliu("simulate", config, "--out", tmp_path, env=locale, process=True)
    assert (tmp_path / "Gütö/summary.csv").exists()
