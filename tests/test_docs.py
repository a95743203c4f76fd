"""The examples in the README and the docs run, and their links lead somewhere.

Blocks marked `sh`, `python`, `yaml` and `latex` are run. Those marked `bash` need a cluster or an
install.
In a `console` block, each command follows `$ ` and is run in full. The lines under it must be what
it prints, where a line `...` stands for any number of lines. Studies are shown in brief, as on a
terminal of 80 by 24.
A block whose first line is a comment with a file's name is saved as that file. If the file is
shipped, the block must be its end.
"""

import re
import shlex
import shutil

import pytest
import yaml
from typer.main import get_command

from mixliu_cli.commands.app import app
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.study import load_studies
from tests.conftest import ROOT, mixliu
from tests.reports.typesetting import compile_document

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
QUICKLY = ["--replicates", 10, "--jobs", 1]


def text_of(path):
    return path.read_text(encoding="utf-8")


def run_command(line, folder, simulating=QUICKLY):
    command, _, target = line.partition(" > ")
    program, *words = shlex.split(command, comments=True)
    if program == "make":
        assert re.search(rf"^{words[0]}:", text_of(ROOT / "Makefile"), re.MULTILINE)
        return
    assert program == "mixliu"
    if words[0] in ("compare", "report") and not (folder / "results").exists():
        mixliu("simulate", "configs/j2_n60.yaml", "--replicates", 200, "--jobs", 1, cwd=folder)
    printed = mixliu(*words, *(simulating if words[0] == "simulate" else []), cwd=folder).stdout
    if target:
        (folder / target.split()[0]).write_text(printed, encoding="utf-8")
    return printed


def assert_shows(shown, printed):
    lines = (line.rstrip() for line in shown.splitlines())
    pattern = "".join("(.*\n)*?" if line == "..." else f"{re.escape(line)}\n" for line in lines)
    assert re.fullmatch(pattern, re.sub(r" +$", "", printed, flags=re.M)), printed


def test_output_that_differs_from_the_page_is_noticed():
    assert_shows("a\n...\nd\n", "a\nb\nc\nd\n")
    for shown in ("a\nd\n", "a\n...\ne\n", "b\n...\n"):
        with pytest.raises(AssertionError):
            assert_shows(shown, "a\nb\nc\nd\n")


@pytest.mark.slow
@every_page
def test_examples_run(page, tmp_path, monkeypatch):
    for folder in ("configs", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", text_of(page), re.M | re.S):
        if named := re.match(r"# (\S+\.(?:yaml|py|R))\n", text):
            path = tmp_path / named[1]
            assert not path.exists() or text_of(path).endswith(text[named.end() :])
            path.write_text(text, encoding="utf-8")
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                run_command(line, tmp_path)
        elif language == "console":
            for session in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.M)[1:]:
                line, _, shown = session.partition("\n")
                assert_shows(shown, run_command(line, tmp_path, simulating=["--brief"]))
        elif language == "latex" and shutil.which("pdflatex"):
            compile_document(text, tmp_path)
        elif language == "python":
            exec(text, {})
        elif language == "yaml":
            rest = {} if "J" in yaml.safe_load(text) else {"J": 2, "p": 4, "n": 60, "rho": 0.9}
            config = yaml.safe_dump(rest | yaml.safe_load(text))
            (tmp_path / "example.yaml").write_text(config, encoding="utf-8")
            load_studies([tmp_path / "example.yaml"])


@every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/tutorial*"))])
def test_all_output_in_the_readme_and_the_tutorials_is_compared(page):
    assert {*re.findall(r"^```(\w*)\n.*?^```", text_of(page), re.M | re.S)}.isdisjoint({"", "text"})


def test_the_config_reference_has_every_key():
    reference = text_of(ROOT / "docs/config.md")
    assert [key for key in Config.model_fields if f"`{key}`" not in reference] == []


@pytest.mark.parametrize("command", get_command(app).commands)
def test_each_commands_help_has_an_example(command):
    assert f"  mixliu {command}" in mixliu(command, "--help").stdout


def test_help_loads_no_numerical_library():
    imports = mixliu("--help", env={"PYTHONPROFILEIMPORTTIME": 1}, process=True).stderr
    assert "typer" in imports
    assert "numpy" not in imports
