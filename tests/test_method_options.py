"""A method's options are declared once, and every interface takes them from there."""

import subprocess
import sys

import pytest

from mixliu_cli import MixtureRegression
from mixliu_cli.engine import METHODS
from mixliu_cli.engine.canonical import K_RULES
from mixliu_cli.engine.methods import options_of
from mixliu_cli.method_options import METHOD_OPTIONS
from tests.conftest import ROOT

# The recipe of docs/architecture.md, followed in a process of its own, and then used.
NEW_METHOD = """
from dataclasses import dataclass

from mixliu_cli.method_options import METHOD_OPTIONS, Option

METHOD_OPTIONS["log_k"] = Option("The base-10 logarithm of k.", least=-9, symbol="log k")

from mixliu_cli.engine.em import Shrinkage
from mixliu_cli.engine.methods import METHODS, Method


@dataclass(frozen=True)
class Decades(Method):
    name, title, description = "decades", "Decades", "ridge with k a power of ten"
    log_k: float = 0

    def shrinkage(self, chain):
        return Shrinkage(k=10.0**self.log_k)


METHODS["decades"] = Decades

import json

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.linear_model import Ridge

from mixliu_cli import MixtureRegression, run_study
from mixliu_cli.studies.config.json_schema import config_schema
from tests.conftest import mixliu

data = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 3)), columns=["a", "b", "y"])
X, y = data[["a", "b"]], data["y"]
expected = Ridge(100, fit_intercept=False).fit(X, y).coef_

model = MixtureRegression(1, method="decades", log_k=2, fit_intercept=False, standardize=False)
np.testing.assert_allclose(clone(model).fit(X, y).coef_[0], expected)

data.to_csv(FOLDER / "data.csv", index=False)
flags = ["--response", "y", "--components", 1, "--no-intercept", "--raw-scale", "--json"]
printed = mixliu("fit", FOLDER / "data.csv", *flags, "--method", "decades", "--log-k", 2).stdout
np.testing.assert_allclose(json.loads(printed)["coefficients"][0], expected)

methods = [{"method": "decades", "log_k": [1, 2]}, {"name": "r", "method": "ridge", "k": 100}]
config = {"J": 1, "p": 1, "n": 20, "replicates": 3, "folds": 0, "algorithms": "em"}
results = run_study(config | {"methods": methods}, FOLDER, jobs=1)
errors = results.replicates.pivot(index="replicate", columns="method", values="sse_beta")
np.testing.assert_allclose(errors["decades[log_k=2]"], errors["r"])
assert "log k = 1 or 2" in (results.path / "summary.md").read_text(encoding="utf-8")
assert "log_k" in json.dumps(config_schema()["$defs"]["MethodEntry"])
"""


@pytest.mark.slow
def test_a_method_with_a_new_option_reaches_every_interface(tmp_path):
    script = f"from pathlib import Path\nFOLDER = Path({str(tmp_path)!r})\n{NEW_METHOD}"
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_declared_options_are_those_of_the_methods():
    assert {name for method in METHODS.values() for name in options_of(method)} == {*METHOD_OPTIONS}
    assert [*METHOD_OPTIONS["k"].words] == [*K_RULES]


def test_the_estimator_refuses_an_argument_that_it_lacks():
    with pytest.raises(TypeError, match="no argument 'kappa'"):
        MixtureRegression(kappa=1)
