import pytest

from mixliu_cli import run_study
from tests.small_studies import small


@pytest.fixture
def race(tmp_path):
    """Run a small study with this text as its plug-in file."""

    def race(source, file="mine.py", out="", jobs=1, recompute=False, **changes):
        (tmp_path / file).write_text(source, encoding="utf-8")
        options = {"jobs": jobs, "plugins": tmp_path / file, "recompute": recompute}
        return run_study(small(**changes), tmp_path / out, **options)

    return race


@pytest.fixture
def sprint(race):
    """`race`, with one scenario, a few replicates and no folds."""
    quick = {"rho": 0.5, "replicates": 4, "folds": 0, "algorithms": "em", "methods": "mine"}
    return lambda source, **changes: race(source, **quick | changes)
