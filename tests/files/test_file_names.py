"""Names that Windows cannot give a file."""

import json
import shutil

import pytest

from mixliu_cli import InputError, load_results
from mixliu_cli.files.file_names import portable_name
from mixliu_cli.studies.config.reader import read_config
from tests.conftest import ROOT, mixliu
from tests.small_studies import small


@pytest.mark.parametrize("name", ["aux", "CON", "Nul.v2", "prn .old", "com1", "LPT9.a.b", "com²"])
def test_a_device_names_no_study_and_no_table(name):
    with pytest.raises(InputError, match=r": name: .*Windows"):
        read_config(small(name=name))
    with pytest.raises(InputError, match=r"tables\.name: .*Windows"):
        read_config(small(tables=[{"name": name}]))


@pytest.mark.parametrize("name", ["console", "aux1", "com10", "my.aux", "con 2"])
def test_a_name_that_only_resembles_a_device_will_do(name):
    assert read_config(small(name=name, tables=[{"name": name}])).name == name


def test_a_figure_gets_a_name_that_every_system_allows():
    names = [portable_name(name, ["gap", "_Gap"]) for name in ("aux", "GAP", "rmsep")]
    assert names == ["_aux", "__GAP", "rmsep"]


def test_a_study_stored_under_the_name_of_a_device_is_summarised(tmp_path):
    folder = shutil.copytree(ROOT / "tests/released/format_3/counts", tmp_path / "study")
    record = json.loads((folder / "study.json").read_text(encoding="utf-8"))
    record["resolved_config"] |= {"name": "aux"}
    (folder / "study.json").write_text(json.dumps(record), encoding="utf-8")
    assert "Study aux" in mixliu("summarize", folder).stdout
    assert len(load_results(folder).replicates)
