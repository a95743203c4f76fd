"""`simulate --dry-run`."""

import re

import pytest

from mixliu_cli.studies.running import forecast
from tests.conftest import mixliu
from tests.small_studies import parquet_files, write_config


def test_it_lists_the_scenarios_and_its_disk_estimate_is_near(tmp_path):
    config = write_config(tmp_path, sigma=[1, 5], replicates=250, folds=0, algorithms="em")
    printed = mixliu("simulate", config, "--dry-run", cwd=tmp_path).stdout
    assert "4 scenarios" in printed
    assert "n = 40, ρ = 0.9, σ = 5" in printed
    mixliu("simulate", config, "--jobs", 1, cwd=tmp_path)
    stored = sum(path.stat().st_size for path in parquet_files(tmp_path / "results/small"))
    assert float(re.search(r"(\S+) MB", printed)[1]) == pytest.approx(stored / 1e6, rel=0.5)
    assert " 0 rows to compute" in mixliu("simulate", config, "--dry-run", cwd=tmp_path).stdout


def test_it_shows_the_weights_that_take_the_place_of_the_truths(tmp_path):
    config = write_config(tmp_path, weights=[0.2, 0.8], replicates=1, methods="ml")
    mixliu("simulate", config, "--jobs", 1, cwd=tmp_path)
    printed = mixliu("simulate", config, "--dry-run", cwd=tmp_path).stdout
    assert "Truth: weights (0.2, 0.8); coefficients (1, 3, 4)" in printed


@pytest.mark.slow
def test_it_answers_even_if_a_fit_never_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(forecast, "TRIAL_SECONDS", 0.2)
    (tmp_path / "mine.py").write_text("import time\ndef mine(X, y, J): time.sleep(1e6)")
    config = write_config(tmp_path, methods="mine")
    done = mixliu("simulate", config, "--plugin", "mine.py", "--dry-run", cwd=tmp_path)
    assert "24 rows to compute, in at least" in done.stdout
