"""A release beside this checkout, each in a process of its own that runs studies and fits."""

import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mixliu_cli.errors import RunError

RELEASE = "5229d29"
ROOT = Path(__file__).parents[2]
# This uses only what both versions offer.
_SERVER = """
import json, sys, tempfile, time
import numpy as np
from mixliu_cli import MixtureRegression, run_study

def seconds(call, *arguments, **options):
    began = time.process_time()
    call(*arguments, **options)
    return time.process_time() - began

def study(config, times):
    with tempfile.TemporaryDirectory() as out:
        return [seconds(run_study, config, out, jobs=1) for _ in range(times)]

def fit(n, p, options):
    rng = np.random.default_rng(1)
    X = 0.3 * rng.normal(size=(n, p)) + 0.95 * rng.normal(size=(n, 1))
    y = rng.choice([-1, 1], n) * (1 + 2 * X.mean(axis=1)) + rng.normal(size=n)
    return seconds(MixtureRegression(**options).fit, X, y)

for line in sys.stdin:
    task, *arguments = json.loads(line)
    print(json.dumps(globals()[task](*arguments)), flush=True)
"""


@dataclass(frozen=True)
class Version:
    environment: dict[str, str]  # in which `mixliu_cli` is this version
    server: subprocess.Popen[str]

    def run_study(self, config: dict[str, Any], times: int = 1) -> list[float]:
        """The CPU seconds of each run into one folder. A second run only summarises."""
        return self._ask("study", config, times)

    def fit(self, n: int, p: int, **options: Any) -> float:
        """The CPU seconds of `MixtureRegression.fit` on n rows from two lines that cross."""
        return self._ask("fit", n, p, options)

    def _ask(self, task: str, *arguments: Any) -> Any:
        assert self.server.stdin
        assert self.server.stdout
        print(json.dumps([task, *arguments]), file=self.server.stdin, flush=True)
        if not (reply := self.server.stdout.readline()):
            raise RunError(f"The {task} failed; its error is above.")
        return json.loads(reply)


@contextmanager
def both_versions() -> Iterator[tuple[Version, Version]]:
    """The release, and this checkout."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise RunError(f"This needs a git clone that has the commit {RELEASE}.")
    with TemporaryDirectory() as folder:
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        with _served(Path(folder)) as release, _served(ROOT) as current:
            yield release, current


@contextmanager
def _served(root: Path) -> Iterator[Version]:
    path = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))
    environment = {"PYTHONPATH": path}
    with subprocess.Popen(
        [sys.executable, "-c", _SERVER],
        cwd=root,
        env=os.environ | environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        encoding="utf-8",
    ) as server:
        yield Version(environment, server)
