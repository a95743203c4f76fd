"""Statistics, their Monte Carlo errors, and the tables."""

import shutil

import numpy as np
import pandas as pd
import pytest

from mixliu_cli import load_results, run_study
from mixliu_cli.reports.study.zip_plot import zip_intervals
from mixliu_cli.studies.statistics import summary as summary_module
from mixliu_cli.studies.storage.stored_study import open_study
from tests.conftest import ROOT, mixliu
from tests.reports.typesetting import typeset
from tests.small_studies import SMALL, small


@pytest.fixture(scope="module")
def table_1(tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    done = mixliu("simulate", ROOT / "configs/j2_n60.yaml", "--replicates", 40, "--out", out)
    return out / "j2_n60", done


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    config = small(methods="ml", algorithms="em", folds=0, rho=0.5, replicates=200, intervals=0.8)
    return run_study(config, tmp_path_factory.mktemp("out"), jobs=1)


@pytest.mark.parametrize(
    ("kind", "place"), [("weight", (1,)), ("coefficient", (1, 2)), ("variance", (0,))]
)
def test_summary_parameters_follows_the_formulas(study, kind, place):
    estimate, lower, upper = (
        np.array([np.stack(each)[place] for each in study.replicates[f"{kind}s{end}"]])
        for end in ("", "_lower", "_upper")
    )
    truth, n = np.array(SMALL["truth"][f"{kind}s"])[place], 200
    sd, squares = estimate.std(ddof=1), (estimate - truth) ** 2
    deviations = (estimate - estimate.mean()) ** 2
    given = ~np.isnan(lower)
    covered, widths = ((lower <= truth) & (truth <= upper))[given].mean(), (upper - lower)[given]
    expected = {
        **{"truth": truth, "replicates": n, "bias": estimate.mean() - truth},
        **{
            "bias_se": sd / n**0.5,
            "sd": sd,
            "sd_se": deviations.std(ddof=1) * n**0.5 / (n - 1) / (2 * sd),
        },
        "mse": squares.mean(),
        "mse_se": (((squares - squares.mean()) ** 2).sum() / (n * (n - 1))) ** 0.5,
        **{
            "coverage": covered,
            "coverage_se": (covered * (1 - covered) / (given.sum() - 1)) ** 0.5,
        },
        **{"width": widths.mean(), "width_se": widths.std(ddof=1) / given.sum() ** 0.5},
    }
    rows = pd.read_csv(study.path / "summary_parameters.csv").fillna({"coefficient": -1})
    key = (kind, place[0] + 1, place[1] if place[1:] else -1)
    row = rows.set_index(["parameter", "component", "coefficient"]).loc[key]
    assert row[[*expected]].to_dict() == pytest.approx(expected)


def test_coverage_as_a_measure_is_the_mean_over_the_coefficients(study):
    each = study.parameters.query("parameter == 'coefficient'")
    summary = study.summary.set_index("measure")["mean"]
    assert summary["coverage_beta"] == pytest.approx(each["coverage"].mean())
    assert summary["width_beta"] == pytest.approx(each["width"].mean())


def test_a_zip_plot_puts_the_misses_on_top(study):
    intervals = zip_intervals(open_study(study.path)).query("block == 'coefficients'")
    misses = (intervals["lower"] > 0) | (intervals["upper"] < 0)
    coverage = study.parameters.query("parameter == 'coefficient'")["coverage"].mean()
    assert misses.is_monotonic_increasing
    assert intervals["centile"][misses].min() == pytest.approx(100 * coverage, abs=0.5)


def test_summary_csv_holds_the_statistics_of_the_rows(table_1):
    folder, _ = table_1
    rows, summary = pd.read_parquet(folder / "replicates"), pd.read_csv(folder / "summary.csv")
    assert len(rows) == 5 * 12 * 40
    assert len(summary) == 5 * 12 * 4
    for cell in summary.itertuples():
        own = rows[(rows.rho == cell.rho) & (rows.method == cell.method)]
        own = own[own.algorithm == cell.algorithm]
        values = own[cell.measure]
        lower, median, upper = np.percentile(values, [2.5, 50, 97.5])
        found = (cell.lower, cell.median, cell.upper, cell.length, cell.mean)
        assert found == pytest.approx((lower, median, upper, upper - lower, values.mean()))
        assert (cell.replicates, cell.converged) == (40, (own.status == "converged").sum())


def test_bias_is_the_mean_error_of_each_coefficient(table_1):
    results = load_results(table_1[0])
    chosen = "rho == 0.99 and method == 'lt-itr' and algorithm == 'cem'"
    estimates = [lines[1][4] for lines in results.replicates.query(chosen).coefficients]
    (bias,) = results.bias.query(f"{chosen} and component == 2 and coefficient == 4").bias
    assert bias == pytest.approx(np.mean(estimates) + 5)


def test_the_terminal_summary_fits_and_names_its_protocol(table_1):
    folder, done = table_1
    # A path is never wrapped, so that it can be copied.
    assert max(map(len, done.stdout.replace(folder.parent.as_posix(), "").splitlines())) <= 80
    assert "Protocol: published" in done.stdout
    assert "with its flaws" in done.stdout
    assert "\r" not in done.stderr
    assert "%|" not in done.stderr


def test_summarize_needs_only_the_parquet_files(table_1, tmp_path):
    folder, done = table_1
    shutil.copytree(folder / "replicates", tmp_path / "deep/j2_n60/replicates")
    printed = mixliu("summarize", tmp_path).stdout
    assert printed.partition("\nFiles: ")[:2] == done.stdout.partition("\nFiles: ")[:2]
    for name in ("summary.csv", "summary.md", "summary.tex"):
        assert (tmp_path / "deep/j2_n60" / name).read_text() == (folder / name).read_text()


def test_summarize_says_when_there_is_nothing(tmp_path):
    assert "no results" in mixliu("summarize", tmp_path, expect=2).stderr


def test_a_single_replicate_without_folds(tmp_path):
    summary = run_study(small(replicates=1, folds=0), tmp_path, jobs=1).summary
    assert "rmsep" not in set(summary.measure)
    assert summary["median"].notna().all()
    assert summary.median_se.isna().all()


def test_the_latex_compiles_with_awkward_names(tmp_path):
    variant = {"name": "λ_ridge 山 (k=1)", "method": "ridge", "k": 1}
    folder = run_study(
        small(name="a_b", methods=[variant], rho=[0.1, 0.3, 0.5, 0.7, 0.9, 0.99]), tmp_path, jobs=1
    ).path
    assert r"$\lambda$\_ridge (U+5C71) (k=1)" in (folder / "summary.tex").read_text()
    typeset((folder / "summary.tex").read_text(), tmp_path)


def test_cells_are_summarised_alike_together_and_apart(tmp_path, monkeypatch):
    methods = ["ml", {"name": "three", "method": "ml", "fitted_J": 3, "start": "search"}, "ridge"]
    together = run_study(small(methods=methods, folds=0, starts=2), tmp_path, jobs=1)
    assert [*together.summary["method"].unique()] == ["ml", "three", "ridge"]
    monkeypatch.setattr(summary_module, "_ROWS_AT_ONCE", 1)
    apart = load_results(together.path)
    pd.testing.assert_frame_equal(together.summary, apart.summary)
    pd.testing.assert_frame_equal(together.parameters, apart.parameters)


def test_the_files_keep_their_released_columns(study):
    statistics = "median,lower,upper,length,mean,median_se,lower_se,upper_se,length_se,mean_se"
    statuses = "converged,iteration_limit,emptied_component,collapsed_variance,singular"
    counts = f"{statuses},plugin_error,separated,failed_folds,coinciding,failed_or_coinciding"
    accuracy = "component,coefficient,truth,replicates,bias,bias_se"
    spread = "sd,sd_se,mse,mse_se,coverage,coverage_se,width,width_se,intervals"
    expected = {
        "summary.csv": f"measure,replicates,{statistics},{counts}",
        "summary_extra.csv": f"measure,replicates,{statistics},{counts}",
        "summary_bias.csv": accuracy,
        "summary_parameters.csv": f"parameter,{accuracy},{spread}",
    }
    for name, columns in expected.items():
        header = (study.path / name).read_text().splitlines()[0]
        assert header == f"n,rho,method,algorithm,{columns},protocol"


def test_the_bone_study_runs_on_the_real_data(reference_data, tmp_path):
    cache = {"MIXLIU_CACHE": tmp_path / "cache"}
    mixliu("data", "bone", "--from", reference_data / "dataMerged6.RData", env=cache)
    config = ROOT / "configs/bone_n60.yaml"
    done = mixliu("simulate", config, "--replicates", 200, "--out", tmp_path, env=cache)
    rows = pd.read_parquet(tmp_path / "bone_n60/replicates")
    assert "√SSE(σ²)" in done.stdout
    assert rows.rho.isna().all()
    assert rows.query("method == 'ml' and algorithm == 'em'").rmsep.median() == pytest.approx(
        0.139, abs=0.01
    )
