"""What `simulate` and `summarize` print, in brief and in full."""

import os
import re
import shlex
import subprocess
from unittest import mock

import pytest

from mixliu_cli import load_results
from mixliu_cli.reports.printout import UNLIKE_THE_PAPER
from tests.conftest import MIXLIU, mixliu
from tests.processes import posix_only
from tests.reports.shipped_studies import simulate, words
from tests.small_studies import write_config

pytestmark = pytest.mark.slow

QUICK = {"rho": 0.9, "replicates": 5}


def screen_of(width, height):
    size = os.terminal_size((width, height))
    return mock.patch("mixliu_cli.commands.results.screen_size", return_value=size)


@pytest.fixture(scope="module")
def table_1(tmp_path_factory):
    out = tmp_path_factory.mktemp("table 1")
    return out, simulate(out, "j2_n60", flags=["--brief"], replicates=20)


def test_in_brief_a_study_of_the_paper_is_its_table(table_1):
    out, printed = table_1
    lines = printed.splitlines()
    assert lines[0].startswith("Table 1. ")
    assert len(lines) < 24
    assert [len(re.findall(r"\d+\.\d\b", line)) for line in lines[3:16]] == [10] * 12 + [0]
    assert "±" not in printed
    agreeing = re.search(r"(\d+) of 120 compared", mixliu("compare", out, expect=(0, 1)).stdout)[1]
    assert f"This is the paper's Table 1: {agreeing} of 120 numbers agree." in lines
    assert "Warning: Too few replicates" in printed
    assert lines[-2].endswith(f" {(out / 'j2_n60').as_posix()}")


def test_each_ending_names_a_next_command_that_runs(table_1):
    out, printed = table_1
    for expected in ("summarize", "report"):
        command, *arguments = shlex.split(printed.splitlines()[-1].partition(" mixliu ")[2])
        assert command == expected
        printed = mixliu(command, *arguments, env={"MIXLIU_CACHE": out / "none"}).stdout
    assert {"paper_tables.md", "report.html"} <= {path.name for path in out.iterdir()}


def test_in_full_every_table_stays_and_the_same_answer_ends_them(table_1):
    out, brief = table_1
    full = simulate(out, "j2_n60", replicates=20)
    tables, _, ending = full.rpartition("\n\n")
    assert tables.startswith("Study j2_n60.")
    assert all(title in tables for title in ("RMSEP", "SSE(β)", "SSE(σ²)", "by status", "±"))
    assert brief.endswith(ending)
    assert ending.startswith("This is the paper's Table 1")
    assert f"{load_results(out / 'j2_n60')}\n" == full


@pytest.mark.parametrize("command", ["simulate", "summarize"])
def test_a_terminal_is_brief_and_a_file_is_full_unless_a_flag_says_otherwise(command, tmp_path):
    arguments = ["simulate", write_config(tmp_path), "--out", tmp_path, "--jobs", 1]
    mixliu(*arguments)
    arguments = arguments if command == "simulate" else [command, tmp_path]
    full, brief = (mixliu(*arguments, *flag).stdout for flag in ([], ["--brief"]))
    with screen_of(80, 24):
        assert mixliu(*arguments).stdout == brief
        assert mixliu(*arguments, "--full").stdout == full
    assert "SSE(σ²)" in full
    assert "SSE(σ²)" not in brief
    assert "SSE(β)" in brief
    assert "paper" not in full.replace(tmp_path.as_posix(), "")
    assert all("mixliu report" in text.splitlines()[-1] for text in (full, brief))


def test_a_summary_loads_no_plotting_library(table_1):
    timed = {"PYTHONPROFILEIMPORTTIME": 1}
    imports = mixliu("summarize", table_1[0], env=timed, process=True).stderr
    assert "reports.printout" in imports
    assert "matplotlib" not in imports


@posix_only
def test_a_real_terminal_gets_the_brief_form(table_1):
    ours, terminal = os.openpty()
    with os.fdopen(ours, "rb", buffering=0) as screen, os.fdopen(terminal, "wb") as output:
        environment = os.environ | {"COLUMNS": "80", "LINES": "24"}
        subprocess.run(
            [*MIXLIU, "summarize", table_1[0]],
            stdout=output,
            env=environment,
            timeout=300,
            check=True,
        )
        assert screen.read(9) == b"Table 1. "


@pytest.mark.parametrize(("width", "height"), [(80, 24), (60, 24), (120, 100)])
def test_a_large_study_fits_the_screen(grid, width, height):
    with screen_of(width, height):
        lines = mixliu("summarize", "grid", cwd=grid.path.parent).stdout.splitlines()
    assert max(map(len, lines)) <= width
    assert len(lines) < height
    assert any("length (L)" in line for line in lines) or height < 100


@pytest.mark.parametrize("flag", ["--brief", "--full"])
def test_the_papers_design_under_standard_says_why_it_differs(flag, tmp_path):
    (tmp_path / "mine.yaml").write_text("{J: 2, p: 4, n: 60, rho: 0.9, replicates: 3, methods: ml}")
    printed = mixliu("simulate", "mine.yaml", "--jobs", 1, flag, cwd=tmp_path).stdout
    assert UNLIKE_THE_PAPER in printed.splitlines()[-6:]
    assert "mixliu init j2_n60" in printed
    assert "agree" not in printed


@pytest.mark.parametrize(
    ("changes", "shown", "said"),
    [
        ({"methods": ["ml", "liu"]}, "Liu", "This includes part of the paper's Table 1"),
        ({"tables": {"name": "a", "statistic": "bias"}}, "Bias of", "This is part of the paper's"),
        ({"sigma": 3}, "±", "j2_n60 differs from the paper's study in 'sigma'"),
        (
            {"name": "mine", "n": [60, 100], "start": "truth"},
            "±",
            "resembles part of the paper's Tables 1 and 3",
        ),
    ],
)
def test_the_papers_table_never_stands_for_a_study_that_a_user_changed(
    changes, shown, said, tmp_path
):
    printed = simulate(tmp_path, "j2_n60", flags=["--brief"], **QUICK | {"methods": "ml"} | changes)
    assert not printed.startswith("Table 1")
    assert shown in printed
    assert words(printed).count(said) == 1
    assert words(printed).count("differs from") <= 1


def test_several_studies_end_with_one_answer(tmp_path):
    for name in ("j2_n60", "j2_n100", "standard/j2_n60"):
        simulate(tmp_path, name, methods="ml", **QUICK)
    for flag in ("--brief", "--full"):
        printed = mixliu("summarize", tmp_path, flag).stdout
        ending = words(printed.rpartition("\n\n")[2])
        assert re.match(
            r"These 3 studies give part of the paper's Tables 1 and 3: \d+ of 12", ending
        )
        assert "warnings above for j2_n100 and j2_n60" in ending
        assert "paper_tables.md" in ending
        assert printed.count("mixliu report") == 1
