"""A table that fails costs nothing else."""

import errno
import shutil
from pathlib import Path
from unittest.mock import Mock

import pytest
import yaml

from mixliu_cli import run_study
from mixliu_cli.errors import InputError, RunError
from mixliu_cli.files import receipts
from mixliu_cli.reports.paper import tables as paper_tables
from mixliu_cli.reports.study import summary_files
from mixliu_cli.reports.study.summary_files import SUMMARY_FILES
from tests.conftest import ROOT, mixliu

STUDY = {"J": 1, "p": 1, "n": 20, "replicates": 10, "folds": 0, "methods": "ml", "algorithms": "em"}
STUDY |= {"tables": [{"name": "bad", "caption": "Bad"}, {"name": "good", "caption": "Good"}]}
GOOD = {f"tables/good.{end}" for end in ("tex", "md", "csv")}
BAD = {name.replace("good", "bad") for name in GOOD}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("failures")
    for name in ("first", "later"):
        config = STUDY | {"name": name, "tables": STUDY["tables"][name == "later" :]}
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(config))
        run_study(config, folder, jobs=1)
        for file in (*SUMMARY_FILES, *GOOD):
            (folder / name / file).unlink()
    (folder / "first/tables/bad.md").unlink()  # so that it must be written again
    return folder


@pytest.fixture
def folder(stored, tmp_path):
    """Two studies that lack their summaries. The first has old files of the table 'bad'."""
    return Path(shutil.copytree(stored, tmp_path / "results"))


def files(study):
    names = (*SUMMARY_FILES, *GOOD, *BAD)
    return {name for name in names if (study / name).is_file()}


def sabotage(monkeypatch, module, name, error, sign):
    """Make a function fail when the text of its last argument, or of a path, has this sign."""
    sound = getattr(module, name)

    def failing(*arguments):
        if sign in str(arguments[0 if isinstance(arguments[0], Path) else -1]):
            raise error
        return sound(*arguments)

    monkeypatch.setattr(module, name, failing)


@pytest.mark.parametrize(
    ("module", "name", "error", "sign", "cause", "status"),
    [
        (summary_files, "choose_table", MemoryError(), "Bad", "out of memory", 1),
        (summary_files, "choose_table", InputError("No values."), "Bad", "No values", 0),
        (summary_files, "as_latex", KeyError(7), "Bad", "a fault in mixliu (KeyError(7))", 1),
        (receipts, "write_atomically", OSError(errno.ENOSPC, "Full", "x"), "bad.md", "x: Full", 1),
    ],
)
def test_all_else_is_written_and_no_old_copy_stays(
    folder, monkeypatch, module, name, error, sign, cause, status
):
    sabotage(monkeypatch, module, name, error, sign)
    done = mixliu("summarize", folder, "--brief", expect=status)
    line = f"{folder / 'first'}: the table 'bad' is left out: {cause}.\n"
    expected = f"error: {line}Everything else is written.\n" if status else f"Warning: {line}"
    assert done.stderr == expected
    assert files(folder / "first") == files(folder / "later") == {*SUMMARY_FILES, *GOOD}
    assert done.stdout.count("Good") == 2


def test_simulate_goes_on_to_the_later_studies_and_python_gets_the_error(folder, monkeypatch):
    sabotage(monkeypatch, summary_files, "choose_table", MemoryError(), "Bad")
    with pytest.raises(RunError, match="'bad' is left out: out of memory"):
        run_study(folder / "first.yaml", folder, jobs=1)
    assert files(folder / "first") == {*SUMMARY_FILES, *GOOD}
    configs = sorted(folder.glob("*.yaml"))
    done = mixliu("simulate", *configs, "--out", folder, "--jobs", 1, expect=1)
    assert done.stderr.count("'bad' is left out") == 1
    assert files(folder / "later") == {*SUMMARY_FILES, *GOOD}


@pytest.mark.parametrize(
    ("name", "sign"), [("preset_table", "sse_beta"), ("table_floats", "sse-beta")]
)
def test_one_of_the_summarys_own_tables_fails_alone(folder, monkeypatch, name, sign):
    sabotage(monkeypatch, summary_files, name, MemoryError(), sign)
    done = mixliu("summarize", folder / "later", expect=1)
    assert done.stderr.count("left out") == done.stderr.count("table of sse_beta is left out") == 1
    latex = (folder / "later/summary.tex").read_text(encoding="utf-8")
    assert ("tab:later-sse-beta" in latex, "tab:later-sse-sigma2" in latex) == (False, True)


def test_the_summary_is_on_disk_before_a_table_is_begun(folder, monkeypatch):
    sabotage(monkeypatch, summary_files, "choose_table", KeyboardInterrupt(), "Bad")
    with pytest.raises(KeyboardInterrupt):
        run_study(folder / "first.yaml", folder, jobs=1)
    assert files(folder / "first") >= {*SUMMARY_FILES}


def test_an_old_copy_that_cannot_be_removed_is_named(folder, monkeypatch):
    unlink = Path.unlink

    def held_open(path, missing_ok=False):
        if path.name == "bad.csv":
            raise PermissionError
        unlink(path, missing_ok)

    monkeypatch.setattr(Path, "unlink", held_open)
    sabotage(monkeypatch, summary_files, "choose_table", MemoryError(), "Bad")
    message = mixliu("summarize", folder / "first", expect=1).stderr
    assert f"could not be removed: {folder / 'first/tables/bad.csv'}." in message
    assert files(folder / "first") == {*SUMMARY_FILES, *GOOD, "tables/bad.csv"}


def test_a_table_of_the_paper_fails_alone(tmp_path, monkeypatch):
    run_study(ROOT / "configs/j2_n60.yaml", tmp_path, jobs=1, replicates=2)
    (tmp_path / "j2_n60/summary.csv").unlink()
    monkeypatch.setattr(paper_tables, "paper_table", Mock(side_effect=MemoryError))
    message = mixliu("summarize", tmp_path, expect=1).stderr
    assert "the paper's Table 1 is left out: out of memory." in message
    assert (tmp_path / "j2_n60/summary.csv").exists()
