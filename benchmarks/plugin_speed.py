"""What a rule for k costs against `ridge`, and what R adds to a fit.

Run with `python -m benchmarks.plugin_speed`. A study's time is CPU time for all of it: drawing,
fitting by EM, CEM and SEM with five folds, scoring and storing.
"""

import logging
import shutil
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import numpy as np
import yaml
from tabulate import tabulate

from benchmarks.speed.timing import cpu_time
from mixliu_cli.engine import Analysis, Samples, Solver
from mixliu_cli.engine.canonical import K_RULES
from mixliu_cli.plugins.catalogue import as_method, read_plugins
from mixliu_cli.process import prepare_process
from mixliu_cli.studies.config.shipped import shipped_config
from mixliu_cli.studies.study import load_studies

ROUNDS, REPLICATES = 3, 500
RULES = """
def once(step):
    return len(step.ml_canonical) * step.ml_variance / (step.ml_canonical @ step.ml_canonical)

def each_step(step):
    return len(step.coefficients) * step.variance / (step.coefficients @ step.coefficients)
"""
IDLE_FITTER = """
idle <- function(X, y, J) {
  list(weights = rep(1 / J, J), coefficients = matrix(0, J, ncol(X)), variances = rep(1, J))
}
"""
METHODS = [
    *({"method": "ridge", "k": rule} for rule in K_RULES),
    *({"method": name} for name in ("liu", "kibria-lukman", "once", "each_step")),
]


def study_seconds(config: dict[str, Any], method: dict[str, str], plugin: Path) -> float:
    (study,) = load_studies([config | {"methods": [method]}], [plugin])
    return cpu_time(study)


def against_ridge(folder: Path) -> Iterator[list[Any]]:
    (plugin := folder / "rules.py").write_text(RULES, encoding="utf-8")
    given = yaml.safe_load(shipped_config("standard/j2_n60").read_bytes())
    given |= {"rho": 0.95, "replicates": REPLICATES}
    searched = {key: value for key, value in given.items() if key != "start"}
    configs = [given, searched | {"replicates": REPLICATES // 5}]
    study_seconds(configs[1], {"method": "ridge"}, plugin)  # loads the engine
    for method in METHODS:
        ratios = [
            median(
                study_seconds(config, method, plugin)
                / study_seconds(config, {"method": "ridge"}, plugin)
                for _ in range(ROUNDS)
            )
            for config in configs
        ]
        yield [" ".join(method.values()), *ratios]


def r_overhead(folder: Path, fits: int = 1000) -> float:
    """Seconds on the clock for a fit that does nothing, at n = 60 and p = 4."""
    (plugin := folder / "idle.R").write_text(IDLE_FITTER, encoding="utf-8")
    method, rng = as_method(read_plugins([plugin]), "idle"), np.random.default_rng(0)
    keys = np.arange(fits, dtype=np.uint64)
    samples = Samples(rng.normal(size=(fits, 60, 5)), rng.normal(size=(fits, 60)), keys)

    def seconds() -> float:
        began = perf_counter()
        found = Solver(samples).solve(Analysis(method), 2).fits
        assert not found.failed.any()
        return (perf_counter() - began) / fits

    return median(seconds() for _ in range(ROUNDS))


def main() -> None:
    with TemporaryDirectory() as folder:
        headers = ["time against ridge", "with a start", "without"]
        print(tabulate(against_ridge(Path(folder)), headers, floatfmt=".2f"))
        if shutil.which("Rscript"):
            print(f"\nR adds {1000 * r_overhead(Path(folder)):.2f} ms to a fit.")
        else:
            print("\nR is not installed, so its overhead is not measured.")


if __name__ == "__main__":
    prepare_process()
    logging.disable(logging.INFO)
    main()
