"""`make rivals-study`: how well sparse and trimmed fits do, from the data alone.

Prints the figures of docs/estimators.md. Usage: python -m benchmarks.rivals [SEED]
"""

import sys
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from mixliu_cli import run_study

SLOPES = [[1, 0, 0, 3, 0], [-1, 2, 0, 0, 3]]


def rows_of(config: dict[str, Any]) -> pd.DataFrame:
    with TemporaryDirectory() as out:
        return run_study(config | {"J": 2, "algorithms": "em", "folds": 0}, out, jobs=1).replicates


def sparse(seed: int, n: int, p: int, replicates: int) -> pd.DataFrame:
    truth = {"coefficients": [[0, *slopes, *[0] * (p - 5)] for slopes in SLOPES]}
    config = {"n": n, "p": p, "rho": 0.5, "correlation": "ar1", "truth": truth, "seed": seed}
    config |= {"methods": ["ml", "lasso", "adaptive-lasso", "scad"], "replicates": replicates}
    rows = rows_of(config)
    kept = np.array([np.stack(lines) for lines in rows.coefficients])[:, :, 1:] != 0
    needed = np.array(truth["coefficients"])[:, 1:] != 0
    rows = rows.assign(
        exact=(kept == needed).all(axis=(1, 2)),
        keeps=(kept >= needed).all(axis=(1, 2)),
        least=rows.variances.map(min),
    )
    found = rows.groupby("method", sort=False, observed=True).agg(
        exact_zeros=("exact", "mean"),
        keeps_all_five=("keeps", "mean"),
        sse_against_ml=("sse_beta", "median"),
        least_variance=("least", "min"),
    )
    return found.assign(sse_against_ml=found.sse_against_ml / found.sse_against_ml["ml"], n=n, p=p)


def trimmed(seed: int) -> pd.DataFrame:
    """The median SSE(β) on the paper's two lines."""
    methods = [{"name": f"trimmed {name}", "method": name, "trim": 0.1} for name in ("ml", "eb")]
    config = {"n": 100, "p": 4, "rho": 0.9, "methods": ["ml", "eb", *methods], "seed": seed}
    rows = rows_of(config | {"outliers": ["none", {"share": 0.05, "shift": 10, "leverage": 5}]})
    return rows.pivot_table("sse_beta", "method", "outliers", "median", observed=True)


def main() -> None:
    seed = int(sys.argv[1]) if sys.argv[1:] else 1
    designs = [(100, 5, 2000), (200, 5, 2000), (200, 50, 200)]
    for table in (pd.concat(sparse(seed, *design) for design in designs), trimmed(seed)):
        print(table.to_markdown(floatfmt=".3g"), end="\n\n")


if __name__ == "__main__":
    main()
