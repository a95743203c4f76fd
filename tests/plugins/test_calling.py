"""Trouble with the machine stops a run, and is never stored as a plug-in's failure."""

import pytest

from mixliu_cli import RunError
from tests.conftest import mixliu
from tests.small_studies import parquet_files, write_config

# Each kind of plug-in: its arguments, what it returns, and the config's keys.
KINDS = {
    "rule": ("step", "1.0", {}),
    "rule in each step": ("step", "step.iteration", {}),
    "fitter": ("X, y, J, start", "start", {}),
    "generator": ("n", "{'errors': range(n)}", {"methods": "ml", "generator": "mine"}),
    "measure": ("fit", "1", {"methods": "ml", "measures": "mine"}),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("error", "told"),
    [("MemoryError", "out of memory"), ("OSError(errno.ENOSPC, 'No space')", "No space")],
)
def test_the_run_stops_stores_nothing_and_resumes(sprint, tmp_path, monkeypatch, kind, error, told):
    arguments, result, keys = KINDS[kind]
    source = f"""
import errno, os
def mine({arguments}):
    result = {result}
    if "TROUBLE" in os.environ:
        raise {error}
    return result
"""
    monkeypatch.setenv("TROUBLE", "")
    with pytest.raises(RunError, match=f"{told}.* the same command resumes"):
        sprint(source, **keys)
    assert not parquet_files(tmp_path / "small")
    monkeypatch.delenv("TROUBLE")
    assert "plugin error" not in set(sprint(source, **keys).replicates.status)


@pytest.mark.slow
def test_a_workers_lack_of_memory_is_one_message_and_exit_1(tmp_path):
    (tmp_path / "mine.py").write_text("def mine(X, y, J): raise MemoryError")
    arguments = [write_config(tmp_path, methods="mine"), "--plugin", "mine.py", "--jobs", 2]
    done = mixliu("simulate", *arguments, cwd=tmp_path, expect=1)
    assert done.stderr.startswith("error: out of memory")
    assert not parquet_files(tmp_path / "results/small")
