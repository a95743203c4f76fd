"""A release beside this checkout, each in a process of its own that runs studies."""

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

RELEASE = "ed799db"
ROOT = Path(__file__).parents[2]
# This uses only what both versions offer.
_SERVER = """
import json, sys, tempfile, time
from mixliu_cli import run_study

for line in sys.stdin:
    (config, times), seconds = json.loads(line), []
    with tempfile.TemporaryDirectory() as out:
        for _ in range(times):
            began = time.process_time()
            run_study(config, out, jobs=1)
            seconds.append(time.process_time() - began)
    print(json.dumps(seconds), flush=True)
"""


@dataclass(frozen=True)
class Version:
    environment: dict[str, str]  # in which `mixliu_cli` is this version
    server: subprocess.Popen[str]

    def run_study(self, config: dict[str, Any], times: int = 1) -> list[float]:
        """The CPU seconds of each run into one folder. A second run only summarises."""
        assert self.server.stdin
        assert self.server.stdout
        print(json.dumps([config, times]), file=self.server.stdin, flush=True)
        if not (reply := self.server.stdout.readline()):
            raise RunError("The study failed; its error is above.")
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
