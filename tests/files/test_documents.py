"""YAML and JSON as people paste and edit them."""

import pytest

from mixliu_cli.errors import InputError
from mixliu_cli.files.text import read_json
from mixliu_cli.files.yaml_document import read_yaml

CLEAN = "name: café au lait\ntruth:\n  weights: [0.6, 0.4]  # two\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("name: ", "name:\u00a0"),
        CLEAN.replace("  ", "\u00a0\u00a0").replace(", ", ",\u202f").replace("\n", "\u00a0\n"),
        CLEAN.replace("é", "e\u0301"),
        CLEAN.replace("truth", "\u200btruth"),
        CLEAN.replace("café au lait", "“café au lait”"),
        f"```yaml\n{CLEAN}```\n",
    ],
)
def test_pasted_yaml_reads_as_typed_yaml(save, content):
    expected = {"name": "café au lait", "truth": {"weights": ["0.6", "0.4"]}}
    assert read_yaml(save(content)).value == expected


@pytest.mark.parametrize("quote", "'\"")
@pytest.mark.parametrize("text", ["a\u202f(1).csv", "\u00a0- \u200bb\u3000", "cafe\u0301"])
def test_quoted_text_stays_as_written(save, quote, text):
    quoted = quote + text + quote
    content = f"```yaml\n\u200bit's:\u00a0&a {quoted}  # don't\n{quoted}: [b,\u202f{quoted}]\n```"
    assert read_yaml(save(content)).value == {"it's": text, text: ["b", text]}


def test_the_name_of_a_file_keeps_its_form(tmp_path, save):
    name = "cafe\u0301s\u00a01.csv"
    (tmp_path / name).touch()
    assert read_yaml(save(f"data: {name}")).value == {"data": name}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a: 1\nseed: " + "9" * 5000, "line 2: a number of 5,000 digits"),
        ('name: "\\ud800"', "line 1: an escape that is no character"),
        ('name: "\\UFFFFFFFF"', "not valid YAML"),
    ],
    ids=["digits", "surrogate", "escape"],
)
def test_faulty_yaml_gets_its_cause(save, content, message):
    with pytest.raises(InputError, match=message):
        read_yaml(save(content))


def test_faulty_json_gets_its_cause(save):
    with pytest.raises(ValueError, match="has 5,000 digits"):
        read_json(save("9" * 5000))
    with pytest.raises(ValueError, match="nested too deep"):
        read_json(save("[" * 100_000))
