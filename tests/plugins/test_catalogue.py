"""Racing your own estimator."""

import numpy as np
import pandas as pd
import pytest
import yaml

from mixliu_cli import InputError
from mixliu_cli.engine.canonical import K_RULES
from mixliu_cli.plugins.catalogue import fingerprint, read_plugins
from tests.conftest import ROOT, mixliu
from tests.small_studies import write_config

HKP_AGAIN = """
def again(step):
    beta = step.ridge_coefficients
    return len(beta) * step.ridge_variance / (beta @ beta), None
"""
ITR_AGAIN = """
def again(step):
    return max(0, (step.eigenvalues[0] - 100 * step.eigenvalues[-1]) / 99), None
"""


@pytest.mark.parametrize("n", [40, 450])
@pytest.mark.parametrize(("source", "method"), [(HKP_AGAIN, "lt-hkp"), (ITR_AGAIN, "lt-itr")])
def test_a_rule_that_restates_a_built_in_method_gives_its_numbers(race, source, method, n):
    rows = race(
        source, methods=[method, "again"], algorithms=["em", "cem"], rho=0.99, n=n
    ).replicates
    built_in, restated = rows[rows.method == method], rows[rows.method == "again"]
    for column in ("sse_beta", "rmsep", "iterations"):
        np.testing.assert_allclose(restated[column], built_in[column], rtol=1e-7)


def test_a_fitter_gets_the_same_data_and_folds(race):
    source = """
import numpy as np
def least_squares(X, y, J, rng):
    beta = np.linalg.lstsq(X, y)[0]
    X[:] = 0
    return {"weights": [1], "coefficients": [beta], "variances": [1]}
"""
    truth = {"weights": 1, "coefficients": [[1, 2, 3]], "variances": 1}
    rows = race(source, J=1, truth=truth, start=None, methods=["least_squares", "ml"]).replicates
    own, ml = (
        rows[rows.method == "least-squares"],
        rows.query("method == 'ml' and algorithm == 'em'"),
    )
    assert set(own.algorithm) == {"em"}
    np.testing.assert_allclose(own[["sse_beta", "rmsep"]], ml[["sse_beta", "rmsep"]])


@pytest.mark.parametrize(
    "source",
    [
        "def mine(step): return 1 / 0",
        "def mine(step): return float('nan'), 0",
        "def mine(step): return 'k'",
        "def mine(step): raise SystemExit",
        "def mine(X, y, J, rng): open('absent/file')",
        "def mine(X, y, J, rng): return None",
        "def mine(X, y, J, rng): return [0.5, 0.5], X[:3], [1, 1]",
        "def mine(X, y, J, rng): return [0.5, 0.9], X[:2], [1, 1]",
        "def mine(X, y, J, rng): return [0.5, 0.5], X[:2], [1, -1]",
    ],
)
def test_a_failure_becomes_a_counted_status(race, source):
    results = race(source, methods=["ml", "mine"], algorithms="em")
    counts = results.summary.groupby("method")[["plugin_error", "converged"]].max()
    assert counts.to_dict("index") == {
        "mine": {"plugin_error": 12, "converged": 0},
        "ml": {"plugin_error": 0, "converged": 12},
    }
    assert set(results.replicates.query("method == 'mine'").failed_folds) == {3}
    assert results.replicates.query("method == 'mine'").sse_beta.isna().all()
    assert "Some fits of mine failed" in repr(results)


def test_a_failure_in_the_folds_alone_is_noted_with_its_line(race, caplog):
    source = "def mine(X, y, J, rng=None, **more):\n    return [0.5, 0.5], X[[0, 39]], [1, 1]"
    assert "Some fits of mine failed" in repr(race(source, methods="mine"))
    assert "mine.py, line 2 (IndexError" in caplog.text


def test_a_function_counts_as_changed_only_through_what_it_uses(race):
    source = "def _k(): return 1.0\ndef mine(step): return _k(), 0\n"
    race(source, methods="mine", replicates=2)
    race(source + ITR_AGAIN, methods=["mine", "again"], replicates=2)
    with pytest.raises(InputError, match=r"methods\.mine\.plug-in code"):
        race(source.replace("1.0", "2.0"), methods="mine", replicates=2)


def test_a_fingerprint_is_the_same_under_every_python(tmp_path):
    (tmp_path / "mine.py").write_text("def mine(step): return float(f'{vars(step)[\"k\"]:>{9}}')")
    # Python 3.11, 3.12, 3.13 and 3.14 all gave this. With another, stored studies could not grow.
    assert fingerprint(read_plugins([tmp_path / "mine.py"]), "mine").code == "c5fce53243e92e9a"


def test_ctrl_c_inside_a_rule_is_not_swallowed(race):
    with pytest.raises(KeyboardInterrupt):
        race("def mine(step): raise KeyboardInterrupt", methods="mine")


def test_changed_code_is_a_changed_config_and_a_comment_is_not(race):
    race(HKP_AGAIN, methods="again", replicates=2)
    race("# a remark" + HKP_AGAIN, methods="again", replicates=2)
    with pytest.raises(InputError, match=r"methods\.again\.plug-in code"):
        race(ITR_AGAIN, methods="again", replicates=2)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("\ndef broken(:", "line 2: SyntaxError"),
        ("\nimport not_installed", "line 2: ModuleNotFoundError"),
        ("x = 1", "defines no estimator"),
        ("def ridge(step): return 1, 0", "already a method 'ridge'"),
    ],
)
def test_a_bad_file_is_refused(race, source, message):
    with pytest.raises(InputError, match=message):
        race(source)


def test_only_the_flag_loads_code(tmp_path):
    (tmp_path / "again.py").write_text(HKP_AGAIN)
    done = mixliu("simulate", write_config(tmp_path, methods="again"), cwd=tmp_path, expect=2)
    assert "--plugin" in done.stderr


def test_the_shipped_example(tmp_path):
    plugin = ["--plugin", ROOT / "examples/my_estimators.py"]
    mixliu(
        "simulate",
        ROOT / "examples/race.yaml",
        *plugin,
        "--replicates",
        8,
        "--out",
        tmp_path,
        "--jobs",
        1,
    )
    rows = pd.read_parquet(tmp_path / "race/replicates")
    assert set(rows.method) == {"ml", "lt-hkp", "eb", "kibria", "k-lines"}
    assert rows.sse_beta.notna().all()
    assert "plugin error" not in set(rows.status)
    assert "k-lines" in mixliu("summarize", tmp_path).stdout
    chosen = ["replay", tmp_path / "race", "--rho", 0.9, "--replicate", 3]
    assert mixliu(*chosen, *plugin).stdout.count("bit for bit") == 5
    assert "--plugin" in mixliu(*chosen, expect=2).stderr


def test_options_make_several_methods_of_one_function(sprint):
    source = "def mine(step, k, times=1, exact=False):\n    return k * times * (exact is True)"
    options = [{"k": 2, "exact": True}, {"k": 0.5, "times": 3, "exact": True}]
    methods = [{"name": f"m{i}", "method": "mine", "options": own} for i, own in enumerate(options)]
    rows = sprint(source, methods=methods).replicates
    assert {(row.method, *row.k) for row in rows.itertuples()} == {("m0", 2, 2), ("m1", 1.5, 1.5)}


@pytest.mark.parametrize(
    ("source", "entry", "message"),
    [
        ("def mine(step, power=1): 1", {"options": {"powr": 2}}, "Did you mean 'power'"),
        ("def mine(step, power): 1", {}, "needs 'power'"),
        ("def mine(X, y, J, rng, begin): 1", {}, "needs 'begin'.*start"),
        ("def mine(step): 1", {"options": {"step": 2}}, "first arguments"),
        ("def mine(a, b): 1", {}, "not an estimator"),
        ("def mine(step): 1", {"timeout": 5}, "only a fitter in R"),
    ],
)
def test_a_function_that_could_not_be_called_is_refused_before_any_work(
    sprint, tmp_path, source, entry, message
):
    with pytest.raises(InputError, match=message):
        sprint(source, methods=[{"method": "mine", **entry}])
    assert not (tmp_path / "small").exists()


@pytest.mark.parametrize("name", ["liu", "kibria_lukman"])
def test_a_plugin_keeps_a_name_that_a_later_built_in_method_took(sprint, name):
    rows = sprint(f"def {name}(step): return 7.0, 0", methods=name).replicates
    assert set(np.concatenate(rows.k)) == {7}


def test_a_helper_with_a_methods_name_hides_nothing(sprint):
    source = "def liu(a, b): 1\ndef ridge(step, k): 1\ndef mine(step): return 7.0"
    rows = sprint(source, methods=["liu", "ridge", "mine"]).replicates
    assert set(np.concatenate(rows[rows.method == "liu"].k.tolist())) == {1}


def test_the_new_rule_goes_to_a_latex_table_with_every_built_in_rule(tmp_path):
    config, plugin = (ROOT / "examples" / f"new_rule.{kind}" for kind in ("yaml", "py"))
    assert len(plugin.read_text("utf-8").splitlines()) <= 10
    methods = yaml.safe_load(config.read_bytes())["methods"][1:]
    assert {method.get("k") for method in methods} == {*K_RULES, None}
    mixliu("simulate", config, "--plugin", plugin, "--replicates", 5, "--jobs", 1, cwd=tmp_path)
    table = mixliu("table", "results/new_rule", "--format", "latex", cwd=tmp_path).stdout
    assert all(method["name"] in table for method in methods)
