"""Editing a plug-in recomputes its rows alone."""

import shutil

import pytest

from mixliu_cli import InputError, load_results, run_study
from mixliu_cli.studies.storage import growth
from tests.conftest import ROOT, mixliu
from tests.small_studies import assert_same_rows, read_rows, write_config

SOURCE = """
def mine(X, y, J, start): return dict(start, old=1)
def other(X, y, J, start):
    open(__file__ + ".calls", "a").write("x")
    return dict(start, kept=2)
"""
EDITED = SOURCE.replace("old=1", "new=3")
STUDY = {"methods": ["ml", "mine", "other"], "rho": [0.5, 0.9], "replicates": 3, "folds": 0}


def test_the_flag_consents_and_the_other_methods_are_not_run_again(tmp_path):
    plugin, calls = tmp_path / "mine.py", tmp_path / "mine.py.calls"
    command = ["simulate", write_config(tmp_path, **STUDY), "--plugin", plugin, "--jobs", 1]
    plugin.write_text(SOURCE)
    mixliu(*command, cwd=tmp_path)
    calls.unlink()
    before = read_rows(folder := tmp_path / "results/small")

    plugin.write_text(EDITED)
    refusal = mixliu(*command, cwd=tmp_path, expect=2).stderr
    assert "--recompute to replace the rows of mine alone" in refusal
    assert "erase" in mixliu(*command, "--recompute", "--shard", "1/2", expect=2).stderr
    assert_same_rows(read_rows(folder), before)

    done = mixliu(*command, "--recompute", cwd=tmp_path)
    assert "replacing the rows of mine" in done.stderr
    assert "computed 6 rows" in done.stderr
    assert not calls.exists()
    mixliu(*command, "--out", tmp_path / "fresh")
    assert_same_rows(read_rows(folder), read_rows(tmp_path / "fresh/small"))
    assert (folder / "summary_extra.csv").read_bytes() == (
        tmp_path / "fresh/small/summary_extra.csv"
    ).read_bytes()


def test_a_kill_while_rows_are_discarded_loses_no_others(race, monkeypatch):
    folder = race(SOURCE, **STUDY).path
    write = growth.write_atomically

    def write_and_die(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(growth, "write_atomically", write_and_die)
        with pytest.raises(KeyboardInterrupt):
            race(EDITED, recompute=True, **STUDY)
    assert not (folder / "summary.csv").exists()
    assert load_results(folder).replicates.method.value_counts().to_dict() == {
        "ml": 18,
        "other": 6,
        "mine": 3,
    }
    with pytest.raises(InputError, match="--recompute"):
        race(EDITED, **STUDY)
    race(EDITED, recompute=True, **STUDY)
    assert_same_rows(read_rows(folder), read_rows(race(EDITED, out="fresh", **STUDY).path))


def test_a_folder_of_format_1_keeps_its_old_rows_until_it_must_mix_them(tmp_path):
    old = load_results(ROOT / "tests/released/format_1/study")
    folder = shutil.copytree(old.path, tmp_path / old.config["name"])
    config = old.config | {"methods": [*old.config["methods"], "own"]}

    def run(source, out=tmp_path, **options):
        (tmp_path / "mine.py").write_text(source)
        return run_study(config, out, jobs=1, plugins=tmp_path / "mine.py", **options).replicates

    run(source := "def own(X, y, J): return {'status': 'singular', 'version': 1}")
    rows = run(source := source.replace("1", "2"), recompute=True)
    assert set(rows.query("method == 'own'").version) == {2}
    assert rows.query("method != 'own'").sse_beta.tolist() == old.replicates.sse_beta.tolist()

    with pytest.raises(InputError, match=r"search for starts.*--recompute"):
        run(source, replicates=4)
    run(source, replicates=4, recompute=True)
    run(source, tmp_path / "fresh", replicates=4)
    assert_same_rows(read_rows(folder), read_rows(tmp_path / "fresh" / folder.name))


def test_a_studys_only_plugin_can_be_replaced_by_a_built_in_method(sprint):
    source = "def mine(X, y, J): return {'status': 'singular'}"
    sprint(source, start=None)
    assert set(sprint(source, start=None, methods="ml").replicates.method) == {"ml"}
