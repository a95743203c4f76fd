"""The program's help."""

import re
import subprocess
import sys

import pytest
from typer.main import get_command

from mixliu_cli.commands.app import app
from tests.conftest import ROOT, mixliu


def paths_below(command, path=()):
    yield path
    for name, each in getattr(command, "commands", {}).items():
        yield from paths_below(each, (*path, name))


@pytest.mark.parametrize("path", [*paths_below(get_command(app))], ids=" ".join)
def test_help_shows_plain_words_and_cuts_nothing_short(path):
    printed = mixliu(*path, "--help").stdout
    assert printed.startswith(" ".join(["Usage: mixliu", *path, "[OPTIONS]"]))
    assert not re.search(r"[{}]|<\w|\bNone\b|\.{4}|[a-z]\.{3}$", printed, re.MULTILINE)


@pytest.mark.slow
def test_no_commands_help_loads_a_numerical_library():
    script = f"""
import contextlib, sys
from mixliu_cli.commands.app import app
for path in {[*paths_below(get_command(app))]}:
    with contextlib.suppress(SystemExit):
        app([*path, "--help"])
sys.exit(" ".join({{"numpy", "scipy", "pandas", "pyarrow", "numba"}} & {{*sys.modules}}) or 0)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Shipped configs" in done.stdout
