"""The other packages, each run on the same samples, start and tolerance as mixliu."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from mixliu_cli.engine import Mixtures, Samples

HERE = Path(__file__).parent
EM_FIT = HERE / ".peers/em-fit"


@dataclass(frozen=True)
class Peer:
    name: str
    command: list[str | Path]

    def fit(self, samples: Samples, start: Mixtures, tolerance: float) -> tuple[float, np.ndarray]:
        """CPU seconds for one fit, and the log-likelihood reached on each sample."""
        count, n, q = samples.design.shape
        numbers = np.arange(count).repeat(n)
        rows = [numbers, samples.response.ravel(), samples.design[:, :, 1:].reshape(-1, q - 1)]
        first = [start.weights[0], np.sqrt(start.variances[0]), start.coefficients[0]]
        slopes = ",".join(f"x{a}" for a in range(1, q))
        with TemporaryDirectory() as folder:
            paths = [Path(folder) / name for name in ("samples.csv", "start.csv")]
            headers = [f"sample,y,{slopes}", f"weight,deviation,intercept,{slopes}"]
            for path, columns, header in zip(paths, [rows, first], headers, strict=True):
                table = np.column_stack(columns)
                np.savetxt(path, table, "%.17g", ",", header=header, comments="")
            quiet = os.environ | {"TQDM_DISABLE": "1"}
            printed = subprocess.check_output([*self.command, *paths, str(tolerance)], env=quiet)
        seconds, *reached = map(float, printed.split())
        return seconds / count, np.array(reached)


def available_peers() -> dict[str, Peer]:
    peers = {}
    for name in ("flexmix", "mixtools"):
        if _succeeds("Rscript", "-e", f"library({name})"):
            peers[name] = Peer(name, ["Rscript", HERE / "peer.R", name])
        else:
            print(f"Skipping {name}: it is not installed (Debian: r-cran-{name}).")
    if _install_em_fit():
        peers["em-fit"] = Peer("em-fit", [EM_FIT / "bin/python", HERE / "peer_em_fit.py"])
    else:
        print("Skipping em-fit: it needs Python 3.12 or later, which PEER_PYTHON can name.")
    return peers


def _install_em_fit() -> bool:
    python = EM_FIT / "bin/python"
    if _succeeds(python, "-c", "import em"):
        return True
    candidates = [os.environ.get("PEER_PYTHON", sys.executable), "python3.13", "python3.12"]
    is_recent = "import sys; assert sys.version_info >= (3, 12)"
    return any(
        _succeeds(candidate, "-c", is_recent)
        and _succeeds(candidate, "-m", "venv", EM_FIT)
        and _succeeds(python, "-m", "pip", "install", "em-fit==0.1.0")
        for candidate in candidates
    )


def _succeeds(*command: str | Path) -> bool:
    return (
        bool(shutil.which(command[0]))
        and not subprocess.run(command, capture_output=True).returncode
    )
