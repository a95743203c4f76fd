"""What was written against a release still works, and what a release stored still opens.

Everything in `released/format_1` was written by commit cd8caa6.
"""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import mixliu_cli
from mixliu_cli.studies.config.schema import Config
from tests.conftest import ROOT, mixliu

pytestmark = pytest.mark.slow

STORED = ROOT / "tests/released/format_1"
RELEASED = json.loads((STORED / "released/interface.json").read_text(encoding="utf-8"))
GROWTH = ROOT / "examples/growth.csv"
STUDY = {"name": "s", "J": 2, "p": 4, "n": 40, "rho": 0.9, "methods": ["ridge", "mine"], "folds": 2}
PLUGIN = "def mine(step):\n    return step.variance / (step.coefficients**2).mean(), None\n"
FIT = "fit growth.csv --response height --covariates light,warmth,soil"
SIMULATE = "simulate s.yaml --out out --jobs 1 --replicates 4 --seed 2 --plugin mine.py"
# In order, in one folder. Each with the exit status that the release gave.
SCRIPT = {
    "--version": 0,
    "init j2_n60 --out paper.yaml": 0,
    f"{SIMULATE} --dry-run": 0,
    f"{SIMULATE} --shard 1/2": 0,
    f"{SIMULATE} --overwrite": 0,
    "summarize out": 0,
    "report out/s": 0,
    "replay out/s --replicate 1 --n 40 --rho 0.9 --method ridge --algorithm em --plugin mine.py": 0,
    "replay out/s --worst sse_beta --plugin mine.py --save-data sample.csv": 0,
    f"{FIT} --components 2 --method lt-hkp --algorithm cem --k 1 --d 0.1 --pilot ml --seed 3": 0,
    f"{FIT} --components 2 --no-intercept --raw-scale --method ridge --starts 5 --tolerance 1e-6 "
    "--max-iterations 300 --plot fit.png --memberships rows.csv --keep soil": 0,
    f"{FIT} --components 1-2 --criterion bic --bootstrap 10 --level 0.9 --cv 2 --json "
    "--save model.json": 0,
    "fit book.xlsx --sheet main --response height --components 2 --save model.json": 0,
    "predict model.json book.xlsx --sheet main --level 0.9 --keep soil": 0,
    "init --from model.json --out paper.yaml --overwrite": 0,
    "simulate paper.yaml --replicates 2 --jobs 1 --out mine": 0,
    "replay mine/paper --replicate 0 --data book.xlsx": 0,
    "data bone --from growth.csv": 2,
}
NEED_A_CLUSTER = {"--scheduler"}  # called by the tests of `studies.running.cluster`


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where `SCRIPT` has run."""
    folder = tmp_path_factory.mktemp("released")
    shutil.copy(GROWTH, folder)
    pd.read_csv(GROWTH).to_excel(folder / "book.xlsx", sheet_name="main", index=False)
    (folder / "s.yaml").write_text(json.dumps(STUDY), encoding="utf-8")
    (folder / "mine.py").write_text(PLUGIN, encoding="utf-8")
    for line, status in SCRIPT.items():
        mixliu(*line.split(), cwd=folder, expect=status, env={"MIXLIU_CACHE": folder / "cache"})
    return folder


def test_the_script_calls_every_released_flag(folder):
    for command, flags in RELEASED["flags"].items():
        lines = [line.split() for line in SCRIPT if command in ["mixliu", *line.split()[:2]]]
        assert set(flags) - NEED_A_CLUSTER <= {word for line in lines for word in line}, command
    assert (folder / "fit.png").stat().st_size > 0
    assert {"row", "soil", "membership_1", "component"} <= set(pd.read_csv(folder / "rows.csv"))


@pytest.mark.parametrize("name", RELEASED["columns"])
def test_released_columns_are_still_written(folder, name):
    read = pd.read_csv if name.endswith(".csv") else pd.read_parquet
    assert set(RELEASED["columns"][name]) <= set(read(folder / "out/s" / name))


def test_released_config_keys_are_still_read():
    assert set(RELEASED["config keys"]) <= set(Config.model_fields)


def assert_has_the_shape_of(new, old, place=""):
    assert isinstance(new, int | float if isinstance(old, float) else type(old)), place
    if isinstance(old, dict):
        for key in old:
            assert_has_the_shape_of(new[key], old[key], f"{place}.{key}")
    elif isinstance(old, list) and old:
        assert_has_the_shape_of(new[0], old[0], place)


def test_a_fit_has_the_released_keys_and_estimates(folder):
    line = f"{FIT} --components 1-2 --method ridge --bootstrap 20 --cv 3 --json"
    new = json.loads(mixliu(*line.split(), cwd=folder).stdout)
    old = json.loads((STORED / "released/fit.json").read_text(encoding="utf-8"))
    assert_has_the_shape_of(new, old)
    for key in ("weights", "coefficients", "variances", "k", "bic", "aic", "icl"):
        np.testing.assert_allclose(new[key], old[key], rtol=1e-5, err_msg=key)


def test_released_python_names(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN, encoding="utf-8")
    options = {"jobs": 1, "replicates": 3, "seed": 2, "overwrite": True}
    ran = mixliu_cli.run_study(config=STUDY, out=tmp_path, plugins=tmp_path / "mine.py", **options)
    opened = mixliu_cli.load_results(path=ran.path)
    assert (opened.config["n"], opened.partial, len(opened.replicates)) == ([40], False, 18)
    assert set(RELEASED["columns"]["summary.csv"]) <= set(opened.summary)
    assert set(RELEASED["columns"]["summary_bias.csv"]) <= set(opened.bias)
    with pytest.raises(mixliu_cli.InputError):
        mixliu_cli.load_results(tmp_path / "absent")
    assert issubclass(mixliu_cli.RunError, Exception)

    data = pd.read_csv(GROWTH)
    X, y = data[["light", "warmth"]], data["height"]
    model = mixliu_cli.MixtureRegression(
        2, method="lt-hkp", algorithm="em", fit_intercept=True, standardize=True, k=0.5, d=0.1,
        pilot="ml", n_starts=9, tol=1e-8, max_iter=900, random_state=1,
    ).fit(X, y)  # fmt: skip
    per_component = (model.weights_, model.variances_, model.intercept_, model.k_, model.d_)
    assert {np.shape(values) for values in per_component} | {model.coef_.shape} == {(2,), (2, 2)}
    assert -2 * model.log_likelihood_ < model.aic_ < model.bic_ <= model.icl_
    assert (model.status_, model.n_iter_ > 0) == ("converged", True)
    assert model.log_likelihood(X, y) == pytest.approx(model.log_likelihood_ / len(y))
    assert model.predict_components(X).shape == model.memberships(X, y).shape == (len(y), 2)
    lower, upper = np.transpose(model.predict_interval(X, level=0.9))
    assert ((lower < model.predict(X)) & (model.predict(X) < upper)).all()


def test_a_released_study_and_model_open(tmp_path):
    study = shutil.copytree(STORED / "study", tmp_path / "study")
    stored = pd.read_parquet(STORED / "study/replicates")
    assert sorted(mixliu_cli.load_results(study).replicates.sse_beta) == sorted(stored.sse_beta)
    mixliu("report", study)

    model = json.loads((STORED / "model.json").read_text(encoding="utf-8"))
    predicted = pd.read_csv(io.StringIO(mixliu("predict", STORED / "model.json", GROWTH).stdout))
    lines = predicted[["line_1", "line_2"]]
    np.testing.assert_allclose(predicted.prediction, lines @ model["weights"])


def test_shipped_configs_keep_their_rows(tmp_path):
    expected = pd.read_csv(STORED / "released/shipped_rows.csv")
    configs = [*ROOT.glob("configs/j?_n*.yaml"), *ROOT.glob("configs/standard/j?_n*.yaml")]
    assert len(configs) == expected.study.nunique()
    for config in configs:
        results = mixliu_cli.run_study(config, tmp_path, jobs=1, replicates=2)
        old = expected[expected.study == results.path.name]
        if results.config["protocol"] == "published":  # its LT(ITR) step magnifies the last digit
            old = old[old.method != "lt-itr"]
        new = results.replicates.query("rho == 0.95 and replicate == 1")
        both = old.merge(new, on=["method", "algorithm"], suffixes=("", "_new"))
        assert len(both) == len(old) > 0
        assert list(both.status_new) == list(both.status)
        for column in ("iterations", "sse_beta", "rmsep"):
            np.testing.assert_allclose(both[f"{column}_new"], both[column], rtol=1e-7)
