"""What a message suggests can be pasted, wherever in a line it falls."""

import shlex

import pytest

from mixliu_cli.commands.options import split_names
from mixliu_cli.reports.formats.text import paragraph
from mixliu_cli.words import option, speaking_to

NAMES = ["body mass", "it's", 'a, "b"', '"quoted" name', "cost $", "log(x)", "long_" * 20]


def in_python():
    with speaking_to("python"):
        return option("covariates", NAMES)


@pytest.mark.parametrize(
    "command",
    [
        f"--components 1-3 {option('covariates', NAMES)} --robust --missing -99",
        "`mixliu simulate --overwrite`",
        "'mixliu data bone'",
        in_python(),
    ],
)
def test_a_command_is_never_broken(command):
    for before in range(40):
        wrapped = paragraph(f"{'a ' * before}Don't stop, but try {command} {'and on ' * 20}")
        assert command in wrapped
        assert all(len(line) <= 80 for line in wrapped.splitlines() if command not in line)


def test_a_shell_hands_the_names_back():
    _, value = shlex.split(option("covariates", NAMES))
    assert split_names(value) == NAMES
