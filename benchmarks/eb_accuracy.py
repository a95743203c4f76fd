"""`make eb-study`: eb against the paper's fits, on its designs and on random ones.

Prints the tables of docs/eb.md. Usage: python -m benchmarks.eb_accuracy [SEED]
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import yaml
from joblib import Parallel, delayed

from mixliu_cli import run_study
from mixliu_cli.reports.study.dimensions import method_title
from mixliu_cli.studies.config.shipped import shipped_config

DESIGNS, REPLICATES = 60, 200


@dataclass(frozen=True)
class Family:
    """A kind of random design. The paper's have 6 to 11 rows a coefficient, of size about 3."""

    name: str
    coefficient_size: float
    rows_per_coefficient: tuple[float, float]


FAMILIES = [
    Family("like the paper's", 3, (6, 11)),
    Family("overlapping lines", 1.5, (6, 11)),
    Family("few rows", 3, (3, 6)),
]


def on_the_papers_designs(seed: int, out: Path) -> Iterator[dict[str, Any]]:
    for J in (2, 3):
        config = yaml.safe_load(shipped_config(f"eb/j{J}").read_text(encoding="utf-8"))
        summary = run_study(config | {"rho": [0.9, 0.99]}, out, seed=seed).summary
        for (n, rho), rows in summary[summary.measure == "sse_beta"].groupby(["n", "rho"]):
            rows = rows.set_index(["method", "algorithm"])
            eb, theirs = rows.loc["eb", "em"], rows.loc["lt-hkp", "cem"]
            twelve = rows.drop("eb", level="method")
            row = {"J": J, "n": n, "ρ": rho}
            for statistic, title in [("median", "median"), ("upper", "97.5th")]:
                for name, own in [("eb", eb), ("LT(HKP) CEM", theirs)]:
                    row[f"{title}, {name}"] = f"{own[statistic]:.3g} ({own[f'{statistic}_se']:.2g})"
                method, algorithm = best = twelve[statistic].idxmin()
                value = twelve.loc[best, statistic]
                row[f"{title}, best of 12"] = (
                    f"{value:.3g} {method_title(method)} {algorithm.upper()}"
                )
            yield row | {"97.5th, eb / LT(HKP) CEM": round(eb.upper / theirs.upper, 2)}


def with_unequal_weights(seed: int, out: Path) -> Iterator[dict[str, Any]]:
    """The paper's two lines, with the weights .9 and .1."""
    config = yaml.safe_load(shipped_config("eb/j2").read_text(encoding="utf-8"))
    config["truth"]["weights"] = [0.9, 0.1]
    config |= {"name": "unequal", "n": [60, 100, 200], "rho": 0.9, "start": None}
    summary = run_study(
        config | {"methods": ["eb", "ml"], "algorithms": "em"}, out, seed=seed
    ).summary
    for n, rows in summary[summary.measure == "sse_pi"].groupby("n"):
        median = rows.set_index("method")["median"]
        yield {"n": n, "median SSE(π), eb / ML": round(median["eb"] / median["ml"], 2)}


def random_design(family: Family, generator: np.random.Generator) -> dict[str, Any]:
    """Independent normal coefficients, so that no direction is favoured."""
    J, p = int(generator.integers(2, 5)), int(generator.integers(2, 9))
    truth = {
        "weights": generator.dirichlet(np.full(J, 10)).tolist(),
        "coefficients": generator.normal(0, family.coefficient_size, (J, p + 1)).tolist(),
        "variances": generator.uniform(0.25, 1.5, J).tolist(),
    }
    return {
        "J": J,
        "p": p,
        "n": round(J * (p + 1) * generator.uniform(*family.rows_per_coefficient)),
        "rho": float(generator.choice([0, 0.3, 0.6, 0.8, 0.9, 0.95, 0.99])),
        "truth": truth,
        "seed": int(generator.integers(2**32)),
        "replicates": REPLICATES,
        "folds": 0,
    }


def medians(design: dict[str, Any]) -> dict[str, float]:
    """Median SSE(β) of eb, and of two rivals, each started at the truth and from the data alone."""

    def run(**keys: Any) -> pd.Series:
        with TemporaryDirectory() as out:
            rows = run_study(design | keys, out, jobs=1).replicates
        return rows.groupby(["method", "algorithm"]).sse_beta.median()

    alone = run(methods=["eb", "ml", "lt-hkp"], algorithms=["em", "cem"])
    told = run(methods=["ml", "lt-hkp"], algorithms=["em", "cem"], start=design["truth"])
    return {
        "eb": alone["eb", "em"],
        "ML from the truth": told["ml", "em"],
        "LT(HKP) CEM from the truth": told["lt-hkp", "cem"],
        "ML from the data": alone["ml", "em"],
        "LT(HKP) CEM from the data": alone["lt-hkp", "cem"],
    }


def on_random_designs(seed: int) -> Iterator[dict[str, Any]]:
    for number, family in enumerate(FAMILIES):
        generator = np.random.default_rng([seed, number])
        designs = [random_design(family, generator) for _ in range(DESIGNS)]
        found = pd.DataFrame(Parallel(-1)(map(delayed(medians), designs)))
        for rival in found.columns[1:]:
            ratios = found["eb"] / found[rival]
            worst, logs = designs[ratios.argmax()], np.log(ratios)
            mean = np.exp(logs.mean())
            yield {
                "designs": family.name,
                "eb against": rival,
                "geometric mean": f"{mean:.2f} ({mean * logs.sem():.2f})",
                "eb lower in": (ratios < 1).sum(),
                "over 1.5 in": (ratios > 1.5).sum(),
                "worst": f"{ratios.max():.2f}",
                "at J, p, n, ρ": ", ".join(str(worst[key]) for key in ("J", "p", "n", "rho")),
            }


def main() -> None:
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else 1
    with TemporaryDirectory() as out:
        tables = [table(seed, Path(out)) for table in (on_the_papers_designs, with_unequal_weights)]
        for rows in (*tables, on_random_designs(seed)):
            print(pd.DataFrame(rows).to_markdown(index=False), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
