import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).parent.parent
MIXLIU = [sys.executable, "-m", "mixliu_cli"]


def mixliu(*arguments, expect=0, env=None, cwd=None):
    """Run the real command, and check its exit status and that it shows no traceback."""
    done = subprocess.run(
        [*MIXLIU, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | {name: str(value) for name, value in (env or {}).items()},
        cwd=cwd,
        timeout=600,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stdout + done.stderr
    return done


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real data sets and reference fits, which the repository does not carry."""
    folder = os.environ.get("MIXLIU_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("MIXLIU_TEST_DATA does not name the folder of reference data")
    return Path(folder).resolve()
