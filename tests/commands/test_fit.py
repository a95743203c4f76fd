"""`mixliu fit`, end to end."""

import json
import re
import runpy

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

from mixliu_cli.engine import CRITERIA, FAMILIES, METHODS
from mixliu_cli.files.receipts import is_picture
from tests.conftest import ROOT, mixliu

GROWTH = ROOT / "examples" / "growth.csv"
GENERATOR = runpy.run_path(str(ROOT / "examples" / "make_growth.py"))
MODEL = ("--response", "height", "--covariates", "light,warmth,water,soil")


def fit_json(*options, data=GROWTH):
    return json.loads(mixliu("fit", data, *MODEL, *options, "--json").stdout)


@pytest.mark.parametrize("name", ["growth", "clinic", "costs"])
def test_an_example_file_is_what_its_generator_writes(name):
    frame = runpy.run_path(str(ROOT / "examples" / f"make_{name}.py"))[f"make_{name}"]()
    written = (ROOT / "examples" / f"{name}.csv").read_text(encoding="utf-8")
    assert frame.to_csv(index=False, lineterminator="\n") == written


def test_the_summary_has_every_part_and_fits_a_terminal(tmp_path):
    plot = tmp_path / "new folder" / "fit.png"
    options = ("--method", "lt-hkp", "--bootstrap", 20, "--cv", 3, "--plot", plot)
    summary = mixliu("fit", GROWTH, *MODEL, "--components", "1-3", *options).stdout
    for part in (
        *("2 *", "ICL", "Status: converged", "of 1,000 reached", "assigned to", "soil[loam]"),
        *(
            "Shrinkage k",
            "Shrinkage d",
            "VIF",
            "Condition number",
            "std. error",
            "RMSEP",
            "eb by EM",
        ),
    ):
        assert part in summary
    assert max(map(len, summary.splitlines())) <= 80
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_json_and_memberships_follow_from_the_estimates(tmp_path):
    path = tmp_path / "memberships.csv"
    fit = fit_json("--components", "1-3", "--memberships", path, "--keep", "soil")
    data = pd.read_csv(GROWTH)
    design = np.column_stack(
        [np.ones(200), data.light, data.warmth, data.water, data.soil == "loam"]
    )
    lines = design @ np.transpose(fit["coefficients"])
    joint = fit["weights"] * norm.pdf(data[["height"]], lines, np.sqrt(fit["variances"]))
    memberships = joint / joint.sum(axis=1, keepdims=True)
    log_likelihood = np.log(joint.sum(axis=1)).sum()

    assert (fit["n"], fit["components"], fit["status"]) == (200, 2, "converged")
    assert fit["weights"] == pytest.approx(GENERATOR["WEIGHTS"], abs=0.1)
    assert fit["log_likelihood"] == pytest.approx(log_likelihood)
    assert fit["bic"] == pytest.approx(-2 * log_likelihood + 13 * np.log(200))
    assert fit["aic"] == pytest.approx(-2 * log_likelihood + 2 * 13)
    assert fit["icl"] == pytest.approx(fit["bic"] - 2 * (memberships * np.log(memberships)).sum())
    assert fit["bic"] == min(candidate["bic"] for candidate in fit["selection"])

    correlation = np.corrcoef(design[:, 1:].T)
    assert list(fit["vif"].values()) == pytest.approx(np.diag(np.linalg.inv(correlation)))
    assert fit["condition_number"] == pytest.approx(np.linalg.cond(correlation) ** 0.5)

    saved = pd.read_csv(path)
    np.testing.assert_allclose(saved[["membership_1", "membership_2"]], memberships, atol=1e-12)
    assert saved.soil.tolist() == data.soil.tolist()
    assert saved.component.value_counts().sort_index().tolist() == fit["sizes"]


def test_a_spreadsheet_export_gives_the_clean_fit(tmp_path):
    table = pd.read_csv(GROWTH).rename(columns=str.upper).to_csv(sep=";", decimal=",", index=False)
    path = tmp_path / "export.csv"
    path.write_text(f"Seedlings, spring\n\n{table};1;2;3;clay\n", encoding="utf-16")
    done = mixliu("fit", path, *MODEL, "--components", 2, "--json")
    assert json.loads(done.stdout) == fit_json("--components", 2)
    assert "Dropped 1 of 201 rows" in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--components", "3-1"], "range such as 1-4"),
        (["--components", 40, "--method", "ml"], "fewer rows (200) than the 240"),
        (["--method", "rigde"], "Did you mean 'ridge'?"),
        (["--method", "eb", "--algorithm", "cem"], "no CEM form"),
        (["--method", "ml", "--k", 1], "has no k to set"),
        (["--method", "ridge", "--k", "nan"], "finite"),
        (["--cv", 1], "from 2 folds"),
        (["--bootstrap", 0], "resamples"),
        (["--level", 95], "such as 0.95"),
        (["--plot", "fit.doc"], ".png"),
        (["--covariates", "light,Height"], "is the response"),
    ],
)
def test_a_bad_option_is_named(options, message, tmp_path):
    done = mixliu("fit", GROWTH, *MODEL, "--components", 2, *options, expect=2, cwd=tmp_path)
    assert message in done.stderr


OUTPUTS = [
    ("--save", "out.json"),
    ("--memberships", "out.csv"),
    *(("--plot", f"out.{kind}") for kind in ("png", "pdf", "svg")),
]
QUICK = (*MODEL, "--components", 2, "--method", "ml", "--starts", 5)


@pytest.mark.parametrize(("option", "name"), OUTPUTS)
def test_a_file_is_replaced_only_if_fit_wrote_it_or_on_request(option, name, tmp_path):
    path = tmp_path / name
    path.write_bytes(b"row,my own work\n")
    refusal = mixliu("fit", GROWTH, *QUICK, option, path, expect=2)
    assert ("--overwrite" in refusal.stderr, refusal.stdout) == (True, "")
    assert path.read_bytes() == b"row,my own work\n"
    mixliu("fit", GROWTH, *QUICK, option, path, "--overwrite")
    first = path.read_bytes()
    mixliu("fit", GROWTH, *QUICK, option, path, "--components", 1)
    assert path.read_bytes() != first


@pytest.mark.parametrize("kind", ["png", "pdf", "svg"])
def test_a_picture_of_the_first_release_is_told_from_a_users(kind, tmp_path):
    for size, ours in [((11, 5.5), True), ((6, 4), False)]:
        Figure(figsize=size).savefig(tmp_path / f"fit.{kind}", dpi=150)
        assert is_picture(tmp_path / f"fit.{kind}") == ours


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ("--memberships ./data.csv --overwrite", "would overwrite the input"),
        ("--save a --memberships a", "would overwrite the file of --save"),
        ("--save data.csv/model.json", "is not a folder"),
        ("--save .", "is a folder"),
    ],
)
def test_outputs_are_checked_before_the_work(outputs, message, tmp_path):
    data = tmp_path / "data.csv"
    data.write_bytes(GROWTH.read_bytes())
    done = mixliu("fit", data, *QUICK, *outputs.split(), cwd=tmp_path, expect=2)
    assert (message in done.stderr, done.stdout) == (True, "")
    assert data.read_bytes() == GROWTH.read_bytes()


@pytest.mark.parametrize("method", ["eb", "ml"])
def test_intervals_come_by_default_and_follow_the_level(method):
    wide, narrow = (
        fit_json("--components", 2, "--method", method, *level) for level in ([], ["--level", 0.5])
    )
    assert (wide["intervals"]["level"], narrow["intervals"]["level"]) == (0.95, 0.5)
    for part in ("weights", "coefficients", "variances"):
        limits = [f["intervals"][side][part] for side in ("lower", "upper") for f in (wide, narrow)]
        assert (np.diff([limits[i] for i in (0, 1, 3, 2)], axis=0) > 0).all()
        assert np.shape(wide["intervals"]["standard_error"][part]) == np.shape(wide[part])
    summary = mixliu("fit", GROWTH, *MODEL, "--components", 2, "--method", method).stdout
    assert f"95% intervals. {wide['intervals_note']}" in " ".join(summary.split())


def test_intervals_can_be_left_out_and_a_method_without_any_says_so():
    assert "intervals" not in fit_json("--components", 2, "--no-intervals")
    assert "interval" not in mixliu("fit", GROWTH, *QUICK, "--no-intervals").stdout
    assert fit_json("--components", 2, "--method", "ridge")["intervals"] is None
    assert "No intervals." in mixliu("fit", GROWTH, *QUICK, "--method", "liu").stdout


def test_likelihood_ratio_tests_stop_at_the_first_that_does_not_reject():
    fit = fit_json("--components", "1-4", "--criterion", "lrt", "--starts", 6)
    one, two, *untested = (candidate["p_value"] for candidate in fit["selection"])
    assert (fit["components"], untested) == (2, [None, None])
    assert one == 1 / 200 < 0.05 < two


def test_a_named_rule_gives_its_textbook_k():
    fit = fit_json("--components", 1, "--method", "ridge", "--k", "Hoerl_Kennard", "--raw-scale")
    data = pd.read_csv(GROWTH)
    X = np.column_stack([np.ones(200), data.light, data.warmth, data.water, data.soil == "loam"])
    beta, (squares,), *_ = np.linalg.lstsq(X, data.height)
    k = squares / 195 / ((np.linalg.eigh(X.T @ X)[1].T @ beta) ** 2).max()
    assert fit["k"] == pytest.approx([k])
    ridge = np.linalg.solve(X.T @ X + k * np.eye(5), X.T @ data.height)
    assert fit["coefficients"][0] == pytest.approx(ridge)


PLUGIN = """
import numpy as np

def thirds(X, y, J):
    parts = np.array_split(np.argsort(y), J)
    lines = np.array([np.linalg.lstsq(X[rows], y[rows])[0] for rows in parts])
    limits = {"coefficients_lower": lines - 1, "coefficients_upper": lines + 1}
    return {"weights": np.ones(J) / J, "coefficients": lines, "variances": np.ones(J), **limits}

def broken(X, y, J):
    return 1 / 0
"""


def test_few_rows_are_refused_only_to_the_methods_that_need_more(tmp_path):
    X = np.random.default_rng(0).normal(size=(150, 50))
    y = X.sum(axis=1) + 20 * (np.arange(150) % 3) + np.sin(np.arange(150))
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv(tmp_path / "wide.csv", index=False)
    (tmp_path / "mine.py").write_text(PLUGIN, encoding="utf-8")

    def run(method, expect=0):
        line = f"wide.csv --response y --components 3 --starts 4 --json --method {method}"
        return mixliu("fit", *line.split(), cwd=tmp_path, expect=expect)

    assert "eb, a sparse one, or ridge with a fixed k" in run("ml", expect=2).stderr
    assert "ZeroDivisionError" in run("broken --plugin mine.py", expect=1).stderr
    for method in ("eb", "ridge --k 5", "thirds --plugin mine.py"):
        fit = json.loads(run(method).stdout)
        assert np.isfinite(fit["coefficients"]).sum() == 3 * 51
    np.testing.assert_allclose(
        fit["intervals"]["upper"]["coefficients"], np.add(fit["coefficients"], 1)
    )


@pytest.mark.slow
def test_a_small_fit_and_its_prediction_load_no_heavy_library(tmp_path):
    def loaded(*arguments):
        done = mixliu(*arguments, env={"PYTHONPROFILEIMPORTTIME": 1}, process=True, cwd=tmp_path)
        return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}

    heavy = {"pandas", "pyarrow", "sklearn", "matplotlib", "joblib"}
    heavy |= {"scipy.stats"}
    fit = ("fit", GROWTH, *MODEL, "--components", "1-2", "--save", "model.json")
    mixliu(*fit, cwd=tmp_path)  # Compiling, which loads much, happens once.
    assert "numba" in (modules := loaded(*fit, "--memberships", "rows.csv"))
    assert not modules & heavy
    assert not loaded("predict", "model.json", GROWTH) & (heavy | {"numba"})


def test_help_cuts_no_description_off_and_groups_the_options():
    assert "..." not in mixliu("--help").stdout.partition("Commands:")[2]
    groups = dict(re.findall(r"^(\w[\w ]*):\n((?:  .*\n)+)", mixliu("fit", "-h").stdout, re.M))
    assert "--family" in groups["Model"]
    assert "--save" in groups["Output"]
    assert groups["Other options"].count("--") == 1
    offered = " ".join([groups["Method"], groups["Model"]]).replace("\n", "").replace(" ", "")
    assert [name for name in (*METHODS, *FAMILIES, *CRITERIA) if name not in offered] == []


@pytest.mark.parametrize("command", ["fit", "predict", "init", "data bone"])
def test_help_has_an_example_and_loads_no_numpy(command):
    done = mixliu(*command.split(), "--help", env={"PYTHONPROFILEIMPORTTIME": 1}, process=True)
    assert f"  mixliu {command}" in done.stdout.partition("Example")[2]
    assert "numpy" not in done.stderr
