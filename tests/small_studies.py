"""Disposable studies with working defaults, so that a test spells out only its own point."""

import pandas as pd
import yaml

from mixliu_cli.studies.draw import draw
from mixliu_cli.studies.study import load_studies

LABELS = ["n", "rho", "replicate", "method", "algorithm"]
SMALL = {
    "name": "small",
    "J": 2,
    "p": 2,
    "n": 40,
    "rho": [0.5, 0.9],
    "replicates": 12,
    "folds": 3,
    "truth": {
        "weights": [0.6, 0.4],
        "coefficients": [[1, 3, 4], [-1, -2, -3]],
        "variances": [1, 1],
    },
    "start": {"weights": [0.5, 0.5], "coefficients": [[2, 4, 5], [0, -1, -2]], "variances": [1, 2]},
}


def small(**changes):
    """A change to None removes the key."""
    return {key: value for key, value in (SMALL | changes).items() if value is not None}


def first_scenario(config, replicates):
    """Draw these replicates of the config's first scenario."""
    (study,) = load_studies([config])
    return draw(study, study.config.scenarios[0], replicates)


def write_config(folder, **changes):
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump(small(**changes)))
    return path


def read_rows(study_folder):
    """As users read them, in a fixed order, with each list as bytes so that equal means equal."""
    rows = pd.read_parquet(study_folder / "replicates")
    for column in ("weights", "variances", "k", "d"):
        rows[column] = [values.tobytes() for values in rows[column]]
    rows["coefficients"] = [b"".join(map(bytes, lines)) for lines in rows["coefficients"]]
    return rows.sort_values(LABELS, ignore_index=True)


def assert_same_rows(left, right):
    pd.testing.assert_frame_equal(left.reset_index(drop=True), right, check_exact=True)


def parquet_files(study_folder):
    return sorted(study_folder.glob("replicates/*.parquet"))
