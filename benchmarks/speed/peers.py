"""The other packages, each run on the same samples, start and tolerance as mixliu."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.speed.cases import TRIALS, Case

HERE = Path(__file__).parent
EM_FIT = HERE.parent / ".peers/em-fit"
# The peers in peer.R, and a package that each needs. flexmix does not bring its drivers' packages.
IN_R = {
    "flexmix": "flexmix",
    "mixtools": "mixtools",
    "glm.nb": "MASS",
    "FLXMRlmm": "mvtnorm",
    "FLXMRglmnet": "glmnet",
}


@dataclass(frozen=True)
class Peer:
    name: str
    command: list[str | Path]

    def fit(self, case: Case) -> tuple[float, np.ndarray]:
        """CPU seconds for one fit, and the log-likelihood reached on each sample."""
        samples, analysis, start = case.samples, case.analysis, case.analysis.start
        count, n, q = samples.design.shape
        slopes = ",".join(f"x{a}" for a in range(1, q))
        covariates = samples.design[:, :, 1:].reshape(-1, q - 1)
        with TemporaryDirectory() as folder:
            groups = (
                np.tile(np.arange(n), count) if samples.groups is None else samples.groups.ravel()
            )
            rows = [np.arange(count).repeat(n), groups, samples.response.ravel(), covariates]
            arguments = [_saved(Path(folder) / "samples.csv", rows, f"sample,group,y,{slopes}")]
            if start:
                first = [start.weights[0], np.sqrt(start.variances[0]), start.coefficients[0]]
                header = f"weight,deviation,intercept,{slopes}"
                arguments.append(_saved(Path(folder) / "start.csv", first, header))
            else:
                arguments.append(str(analysis.starts))
            arguments += [str(analysis.tolerance), analysis.family.name, str(TRIALS)]
            quiet = os.environ | {"TQDM_DISABLE": "1"}
            printed = subprocess.check_output([*self.command, *arguments], env=quiet)
        seconds, *reached = map(float, printed.split())
        return seconds / count, np.array(reached)


def find_peer(name: str) -> Peer | None:
    """em-fit, or a key of `IN_R`. One that is missing is named, with its remedy."""
    if name == "em-fit":
        if _install_em_fit():
            return Peer(name, [EM_FIT / "bin/python", HERE / "peer_em_fit.py"])
        print("Skipping em-fit: it needs Python 3.12 or later, which PEER_PYTHON can name.")
    elif _succeeds("Rscript", "-e", f"library({IN_R[name]})"):
        return Peer(name, ["Rscript", HERE / "peer.R", name])
    else:
        print(f"Skipping {name}: R lacks {IN_R[name]} (Debian: r-cran-{IN_R[name].lower()}).")
    return None


def _saved(path: Path, columns: list[np.ndarray], header: str) -> str:
    table = np.column_stack(columns)
    np.savetxt(path, table, "%.17g", ",", header=header, comments="", encoding="utf-8")
    return str(path)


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
