"""`mixliu table`, against the replicates themselves."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import bootstrap, ttest_rel
from sklearn.metrics import mean_absolute_error, root_mean_squared_error

from mixliu_cli import run_study
from mixliu_cli.errors import InputError
from tests.conftest import mixliu
from tests.reports.typesetting import typeset

FACTORS = ["n", "rho", "sigma"]


def table(study, options="", expect=0):
    done = mixliu("table", study.path, *options.split(), expect=expect)
    return done.stderr if expect else done.stdout


def numbers(study, options=""):
    return pd.read_csv(io.StringIO(table(study, f"--format csv {options}")))


def words(study, options=""):
    return " ".join(table(study, options).split())


def by_method(study, measure="sse_beta"):
    rows = study.replicates.pivot(index=[*FACTORS, "replicate"], columns="method", values=measure)
    return rows.groupby(FACTORS)


@pytest.mark.parametrize("statistic", ["median", "mean", "lower", "upper", "length"])
def test_the_numbers_are_those_of_the_summary(grid, statistic):
    found = numbers(grid, f"--measure model_error --statistic {statistic}")
    summary = grid.summary.query("measure == 'model_error' and method == 'φ-ridge'")
    both = found.merge(summary, on=FACTORS)
    assert len(both) == len(found) == 12
    np.testing.assert_allclose(both["φ-ridge"], both[statistic])
    np.testing.assert_allclose(both["φ-ridge_se"], both[f"{statistic}_se"])


def test_a_ratio_of_means_has_the_paired_error(grid):
    found = numbers(grid, "--statistic mean --relative-to ML").set_index(FACTORS)
    for place, own in by_method(grid):
        ratio = own["twin"].mean() / own["ml"].mean()
        error = (own["twin"] - ratio * own["ml"]).sem() / own["ml"].mean()
        assert list(found.loc[place, ["twin", "twin_se", "ml", "ml_se"]]) == pytest.approx(
            [ratio, error, 1, 0]
        )


def test_a_ratio_of_medians_has_the_error_of_a_plain_paired_bootstrap(grid):
    found = numbers(grid, "--relative-to ml").set_index(FACTORS)
    draws = np.random.default_rng(0).integers(200, size=(2000, 200))
    for place, own in by_method(grid):
        twin, ml = (np.median(own[name].to_numpy()[draws], axis=1) for name in ("twin", "ml"))
        assert found.loc[place, "twin"] == pytest.approx(own["twin"].median() / own["ml"].median())
        assert found.loc[place, "twin_se"] == pytest.approx((twin / ml).std(), rel=0.15)


def test_ratios_can_be_to_an_algorithm_or_to_a_level_of_a_factor_of_the_fit(choice, heavy):
    options = "--measure ari --statistic mean --where fitted_J=1-3 --columns algorithm"
    plain, found = (numbers(choice, options + more) for more in ("", " --relative-to CEM"))
    np.testing.assert_allclose(found["em"], plain["em"] / plain["cem"])
    plain = numbers(heavy)
    for word in ("gaussian", "family=gaussian"):
        found = numbers(heavy, f"--relative-to {word}")
        np.testing.assert_allclose(found["family=t"], plain["family=t"] / plain["family=gaussian"])
    assert "to that of the fit with t components" in words(heavy, "--relative-to t")


def test_a_method_without_the_listed_option_meets_each_value_but_not_itself(tmp_path):
    config = {"J": 1, "p": 1, "n": 20, "replicates": 20, "folds": 0, "algorithms": "em"}
    config["methods"] = ["ml", {"method": "ridge", "k": [1, 9]}]
    study = run_study(config, tmp_path, jobs=1)
    plain, found = (numbers(study, f"--rows k {more}") for more in ("", "--relative-to ridge"))
    np.testing.assert_allclose(found["ml"], plain["ml"] / plain["ridge"])
    across = numbers(study, "--rows method --columns k").set_index("method").filter(like="_mark")
    assert [(across.loc[method] == "best").sum() for method in ("ml", "ridge")] == [0, 1]


def test_one_scenarios_methods_go_down_the_side_of_several_statistics(flaky):
    assert [*numbers(flaky, "--statistic mean,sd")["method"]] == ["always", "gives-up", "no-se"]


def test_the_marks_follow_a_paired_t_test(grid):
    found = numbers(grid, "--statistic mean").set_index(FACTORS).fillna("")
    seen = set()
    for place, own in by_method(grid):
        winner = own[own.mean().idxmin()]
        for method, values in own.items():
            expected = "best"
            if not values.equals(winner):
                expected = "tied" if ttest_rel(values, winner).pvalue > 0.01 else ""
            assert found.loc[place, f"{method}_mark"] == expected
            seen.add(expected)
    assert seen == {"best", "tied", ""}


def test_methods_down_the_side_compete_in_each_column(grid):
    across = numbers(grid, "--where n=15 --where sigma=5").set_index("rho")
    down = numbers(grid, "--where n=15 --where sigma=5.0 --rows method --columns ρ")
    for method, mark in zip(down["method"], down["rho=0.99_mark"].fillna(""), strict=True):
        assert mark == across.fillna("").loc[0.99, f"{method}_mark"]
    assert "best of each column" in table(grid, "--where n=15 --where sigma=5 --rows method")


def test_where_higher_is_better_the_highest_is_best(choice):
    for row in numbers(choice, "--measure ari --statistic mean").to_dict("records"):
        assert "best" in row[f"{max(['ml', 'ridge'], key=row.get)}_mark"]


def test_a_factor_that_is_not_named_joins_the_rows(grid):
    found = numbers(grid, "--rows sigma --columns method,n")
    assert list(found.columns[:4]) == ["sigma", "rho", "ml n=15", "ml n=40"]
    assert len(found) == 6


def test_the_caption_is_short_and_the_notes_name_all_that_is_held_fixed(grid):
    latex = table(grid, "--format latex --where sigma=5 --where method=ml,twin")
    caption = r"\caption{Median of SSE($\beta$), from 200 replicates.}"
    assert caption + r"\label{tab:grid-sse-beta-median-sigma-5-method-ml-twin}" in latex
    notes = latex.partition(r"\end{tabular}")[2]
    for said in ("Laplace errors", "$p = 2$", r"$\sigma = 5$"):
        assert said in notes
    assert "heavy" not in latex


def test_under_a_given_caption_the_notes_count_the_replicates(grid):
    assert words(grid, "--caption Risk").count("200 replicates") == 1
    assert words(grid).count("200 replicates") == 1


def test_each_format_marks_the_same_cells(grid):
    marks = numbers(grid).filter(like="_mark").stack().value_counts()
    text, markdown, latex = (
        table(grid, f"--format {own}") for own in ("text", "markdown", "latex")
    )
    assert marks["best"] == len(re.findall(r"\d\*", text)) == markdown.count("**") / 2
    assert marks["best"] == latex.count(r"\textbf")
    assert marks["tied"] == len(re.findall(r"\d~", text)) == latex.count(r"\underline")


@pytest.mark.parametrize("statistic", ["bias", "sd", "mse", "coverage", "width"])
def test_each_parameter_has_the_numbers_of_its_summary(grid, statistic):
    found = numbers(grid, f"--measure coefficients --statistic {statistic}")
    both = found.merge(grid.parameters.query("method == 'ml' and parameter == 'coefficient'"))
    assert len(both) == 12 * 3
    np.testing.assert_allclose(both[["ml", "ml_se"]], both[[statistic, f"{statistic}_se"]])


def test_the_best_bias_is_the_nearest_to_zero(grid):
    found = numbers(grid, "--statistic bias --where parameter=coefficient --where n=40")
    nearest = found[["ml", "twin", "heavy"]].abs().idxmin(axis=1)
    assert all(found.loc[row, f"{method}_mark"] == "best" for row, method in nearest.items())
    assert (found["heavy"] < found["ml"]).all()


def test_by_default_a_study_that_chooses_shows_how_often_each_J_is_chosen(choice):
    found = numbers(choice).set_index(["sigma", "method", "algorithm"])
    rows = choice.replicates.query("fitted_J == '1-3'")
    shares = pd.crosstab(
        [rows.sigma, rows.method, rows.algorithm], rows.chosen_J, normalize="index"
    )
    for J in shares:
        np.testing.assert_allclose(found.loc[shares.index, f"chosen_J={J}"], shares[J])
    assert "fitted J = 1-3" in " ".join(table(choice).split())


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--measure sse_bta", "Did you mean 'sse_beta'?"),
        ("--measure rmsep", "has no values of rmsep"),
        ("--measure sse_pi", "no values of this table"),
        ("--statistic avg", "Choose from: median, mean"),
        ("--measure sse_beta --statistic bias", "--measure parameters"),
        ("--measure parameters --statistic median", "Choose from: bias"),
        ("--rows tau", "Choose from: n, rho, sigma, method"),
        ("--rows n --columns n", "named twice"),
        ("--relative-to ridge", "not a method of this study"),
        ("--where rho=0.7", "Choose from: 0.5, 0.9, 0.99"),
        ("--where rho", "NAME=LEVEL"),
        ("--format xlsx", "latex"),
        ("--digits 99", "--digits: '99' is out of range"),
        ("--brackets bais", "--brackets: 'bais' is unknown. Did you mean 'bias'?"),
        ("--measure sse_beta --brackets bias", "--brackets: bias describes single parameters"),
        ("--measure variances --statistic power", "only the coefficients"),
        ("--solve n", "--solve n and --at together"),
        ("--solve rho --at 1", "only n"),
        ("--solve n --at nan", "finite"),
        ("--solve n --at 1 --where n=15", "needs several n"),
        ("--solve n --at 1 --rows n", "Take n out"),
        ("--solve n --at 80 --statistic power", "write 0.8"),
    ],
)
def test_a_refusal_says_what_would_do(grid, options, said):
    assert said in table(grid, options, expect=2)


def test_coverage_needs_intervals(choice):
    assert "intervals: 0.95" in table(choice, "--statistic coverage", expect=2)


def test_a_folder_of_one_study_will_do_but_not_one_of_several(grid, tmp_path):
    assert mixliu("table", grid.path.parent).stdout == table(grid)
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "study.json").write_bytes((grid.path / "study.json").read_bytes())
    assert "holds 2 studies" in mixliu("table", tmp_path, expect=2).stderr
    assert "complete the study" in mixliu("table", tmp_path / "a", expect=2).stderr


ONE_SCENARIO = "--where n=15 --where rho=0.9 --where sigma=1"


def test_several_statistics_and_measures_are_dimensions(grid):
    found = numbers(grid, "--measure sse_beta,model_error --statistic mean,sd --columns statistic")
    for measure in ("sse_beta", "model_error"):
        alone = numbers(grid, f"--measure {measure} --statistic sd")
        some = found.query("measure == @measure and method == 'ml'")
        np.testing.assert_allclose(some["statistic=sd"], alone["ml"])
    mixed = words(grid, f"--measure sse_beta,parameters --statistic mean {ONE_SCENARIO}")
    assert "Mean of SSE(β); mean estimate of each parameter" in mixed


def test_measures_with_their_usual_statistics_share_a_row(grid):
    found = numbers(grid, "--measure sse_beta,coverage_beta --columns measure --where method=ml")
    expected = ["measure=sse_beta statistic=median", "measure=coverage_beta statistic=mean"]
    assert [*found.columns[3:5]] == expected
    assert found[expected].notna().all(axis=None)


def test_a_statistic_in_brackets_takes_the_errors_place(grid):
    options = f"--statistic mse --brackets bias {ONE_SCENARIO}"
    found, bias = numbers(grid, options), numbers(grid, f"--statistic bias {ONE_SCENARIO}")
    np.testing.assert_array_equal(
        found[["heavy_bias", "heavy_bias_se"]], bias[["heavy", "heavy_se"]]
    )
    said = words(grid, f"{options} --digits 2")
    assert f"{found['heavy'][0]:.2f} ({bias['heavy'][0]:.2f})" in said
    assert "The bias is in brackets" in said
    assert "±" not in said


def test_only_the_coefficients_have_a_power_beside_their_bias(grid):
    found = numbers(grid, f"--statistic bias --brackets power {ONE_SCENARIO}")
    assert [*found["ml_power"].notna()] == [True, True, True, False]


def test_parameters_have_symbols_and_true_values_on_either_side(grid, choice):
    down = table(grid, f"--statistic mean --measure parameters {ONE_SCENARIO}").splitlines()
    stubs = [["Parameter", "True"], ["β₀", "2"], ["β₁", "1"], ["β₂", "2"], ["σ²", "1"]]
    assert [line.split()[:2] for line in down[1:6]] == stubs
    across = table(choice, "--statistic bias --columns parameter --where sigma=3").splitlines()
    assert re.findall(r"\S+ = \S+", across[1]) == [
        *("π₁ = 0.5", "π₂ = 0.5", "β₁₀ = 2", "β₁₁ = 1"),
        *("β₂₀ = -2", "β₂₁ = -1", "σ²₁ = 9", "σ²₂ = 9"),
    ]


def test_a_lone_parameter_is_named_in_the_caption(choice):
    said = words(choice, "--statistic bias --where component=2 --where coefficient=1")
    assert said.startswith("Bias of β₂₁,")
    assert "Its true value is -1." in said


def test_digits_errors_marks_caption_and_label_can_be_set(grid):
    options = "--digits 1 --no-errors --no-marks --caption 5%_ρ --label tab:my_own --format latex"
    latex = table(grid, options)
    assert r"\caption{5\%\_$\rho$.}\label{tab:my_own}" in latex
    assert not re.search(r"textbf|underline|Bold|brackets|\(\d", latex)
    assert f" & {numbers(grid)['ml'][0]:.1f} & " in latex


@pytest.fixture(scope="module")
def listed(tmp_path_factory):
    grid = [0.5, 0.1, 1]
    methods = ["ml", {"method": "ridge", "k": grid}, {"method": "liu", "d": grid}]
    config = {"J": 1, "p": 2, "n": 20, "rho": [0.5, 0.99], "methods": methods, "algorithms": "em"}
    return run_study(config | {"replicates": 30, "folds": 0}, tmp_path_factory.mktemp("k"), jobs=1)


def test_a_listed_option_runs_down_the_side(listed):
    found = numbers(listed, "--statistic mean --rows rho,option --columns method")
    assert [*found["option"]] == [0.1, 0.5, 1] * 2
    means = listed.summary.query("measure == 'sse_beta'").set_index(["rho", "method"])["mean"]
    for row in found.fillna("").to_dict("records"):
        names = {"ml": "ml", "ridge": "ridge[k={:g}]", "liu": "liu[d={:g}]"}
        expected = {m: means[row["rho"], name.format(row["option"])] for m, name in names.items()}
        assert {method: row[method] for method in names} == pytest.approx(expected)
        assert row[f"{min(expected, key=expected.get)}_mark"] == "best"


def test_one_value_of_a_listed_option_is_said_in_the_notes(listed):
    assert "by Ridge, with k = 0.5" in words(listed, "--where k=.5 --where method=ridge")


def test_k_and_d_are_measures_without_a_best(listed):
    found = numbers(listed, "--measure k --where method=ridge --rows option --columns rho")
    assert [*found["rho=0.99"]] == [0.1, 0.5, 1]
    assert found.filter(like="_mark").isna().all(axis=None)


def test_a_ratio_to_a_listed_method_pairs_equal_values(listed):
    ratios, plain = (numbers(listed, options) for options in ("--relative-to ridge", ""))
    np.testing.assert_allclose(ratios["liu"], plain["liu"] / plain["ridge"])


def test_a_ratio_is_of_the_replicates_that_both_methods_have(flaky):
    found = numbers(flaky, "--statistic mean --relative-to always").set_index("method")
    assert [*found.loc["gives-up"]] == [1, 0, "doubtful"]
    assert "replicates that both methods have" in words(flaky, "--relative-to always")


def test_missing_intervals_are_marked_and_do_not_win(flaky):
    options = "--statistic coverage --where coefficient=1"
    found = numbers(flaky, options).set_index("method")
    assert found.loc["no-se", "value"] > found.loc["always", "value"]
    assert [*found["value_mark"]] == ["best", "doubtful", "doubtful"]
    missing = (flaky.replicates["status"] == "plugin error").sum() / 200
    assert f"up to {np.ceil(100 * missing):.0f}% of the replicates" in words(flaky, options)


def test_a_mean_that_a_few_replicates_decide_is_marked_and_not_a_tie(heavy):
    options = "--statistic mean --columns family"
    row = numbers(heavy, options).set_index("errors").loc["t(1)"]
    assert [*row[["family=gaussian_mark", "family=t_mark"]]] == ["unreliable", "best"]
    assert "The median is a safer guide" in words(heavy, options)
    assert "?" not in table(heavy)


def test_notes_speak_only_of_the_rows_that_are_shown(heavy):
    said = words(heavy, "--where family=gaussian")
    assert "normal components" in said
    assert "t components" not in said


def test_fitted_df_is_a_measure(heavy):
    found = numbers(heavy, "--measure fitted_df").set_index("errors")["value"]
    assert found["t(1)"] < 2 < 10 < found["normal"]


def test_the_n_that_is_solved_for_has_that_power(tmp_path):
    config = {"J": 1, "p": 3, "rho": 0, "truth": {"coefficients": [[0, 0.4, 2, 0.05]]}}
    config |= {"n": [25, 50, 100], "methods": "ml", "algorithms": "em", "intervals": 0.95}
    config |= {"replicates": 1000, "folds": 0}
    study, options = run_study(config, tmp_path, jobs=1), "--statistic power --solve n --at 0.8"
    found, said = numbers(study, options), words(study, options)
    assert [*found["value_mark"].fillna("")] == ["", "", "<25", ">100"]
    assert [*found["value"].notna()] == [False, True, False, False]
    for note in ("no n would detect it", "enough already", "does not reach the value"):
        assert note in said
    study = run_study(config | {"n": round(found["value"][1])}, tmp_path / "again", jobs=1)
    power = numbers(study, "--statistic power")
    assert power["value"][1] == pytest.approx(0.8, abs=4 * power["value_se"][1])
    assert "type I error" in words(study, "--statistic power")


LINE = {"J": 1, "p": 1, "n": 30, "replicates": 20, "folds": 0, "algorithms": "em"}


def test_what_is_in_brackets_is_a_ratio_too(grid):
    both = numbers(grid, options := "--statistic mean --brackets median --relative-to ml")
    np.testing.assert_allclose(both["twin_median"], numbers(grid, "--relative-to ml")["twin"])
    assert "The median, as a ratio to that of ML, is in brackets." in words(grid, options)


def test_lists_without_a_common_grid_are_all_rivals(tmp_path):
    methods = [
        {"method": "ridge", "k": [1, 9]},
        {"name": "cut", "method": "ml", "trim": [0.1, 0.2]},
    ]
    config = LINE | {"methods": ["ml", *methods], "outliers": {"share": 0.07, "x": 20, "y": 200}}
    study = run_study(config, tmp_path, jobs=1)
    found = numbers(study).set_index("method")
    assert [*found.index] == ["ml", "ridge[k=1]", "ridge[k=9]", "cut[trim=0.1]", "cut[trim=0.2]"]
    assert found["value_mark"][:3].isna().all()
    assert "ridge[k=1], ridge[k=9]" in table(study, "--relative-to ridge", expect=2)
    assert numbers(study, "--relative-to cut[trim=0.1]")["value"].notna().all()
    assert [*numbers(study, "--rows option --columns method")["option"]] == [0.1, 0.2, 1, 9]


def test_a_method_stands_only_at_the_level_that_it_was_fitted_with(tmp_path):
    methods = ["ml", {"name": "cut", "method": "eb", "trim": [0, 0.1]}]
    found = numbers(run_study(LINE | {"methods": methods}, tmp_path, jobs=1), "--rows trim")
    assert [*found["ml"].notna()] == [True, False]


def test_estimators_without_intervals_are_explained_or_refused_before_the_run(tmp_path):
    config = LINE | {"intervals": 0.95, "methods": ["ml", "ridge"], "algorithms": ["em", "cem"]}
    study = run_study(config, tmp_path, jobs=1)
    for options in ("--statistic power", "--measure coverage_beta"):
        assert "only ML by EM and EB have intervals" in words(study, options)
        assert "only ML" not in words(study, f"{options} --where method=ml --where algorithm=em")
    config |= {"methods": "ridge", "tables": {"name": "power", "statistic": "power"}}
    with pytest.raises(InputError, match=r"no estimator of study \w+ has intervals"):
        run_study(config, tmp_path / "other", jobs=1)
    assert not (tmp_path / "other").exists()


TRUTH = [2, 0, -1]


@pytest.fixture(scope="module")
def regression(tmp_path_factory):
    """One line with a true zero, by all three algorithms, which then give the same fits."""
    config = {"J": 1, "p": 2, "n": 25, "rho": 0.9, "truth": {"coefficients": [TRUTH]}, "folds": 0}
    config |= {"methods": ["ml", {"method": "ridge", "k": [2, 40]}], "intervals": 0.9}
    config |= {"replicates": 300, "tables": {"name": "bare", "statistic": "rmse", "notes": False}}
    return run_study(config, tmp_path_factory.mktemp("line"), jobs=1)


def last_slopes(study, method):
    rows = study.replicates.query("method == @method and algorithm == 'em'")
    return np.array([lines[0][-1] for lines in rows["coefficients"]])


@pytest.mark.parametrize(
    ("statistic", "score", "of_resamples"),
    [
        ("rmse", root_mean_squared_error, lambda errors: np.sqrt((errors**2).mean(axis=-1))),
        ("mae", mean_absolute_error, lambda errors: abs(errors).mean(axis=-1)),
        ("relative_bias", lambda t, b: b.mean() / t[0] - 1, lambda e: e.mean(axis=-1) / TRUTH[-1]),
    ],
)
def test_a_statistic_of_parameters_agrees_with_scikit_learn_and_a_bootstrap(
    regression, statistic, score, of_resamples
):
    options = f"--statistic {statistic} --where coefficient=2 --where algorithm=em --rows k"
    alone, paired = (
        numbers(regression, options + more).iloc[0] for more in ("", " --relative-to ml")
    )
    ridge, ml = (last_slopes(regression, name) for name in ("ridge[k=2]", "ml"))
    truths = np.full(len(ml), TRUTH[-1])
    compare = np.subtract if statistic == "relative_bias" else np.divide
    assert alone["ridge"] == pytest.approx(score(truths, ridge))
    assert paired["ridge"] == pytest.approx(compare(score(truths, ridge), score(truths, ml)))

    def both(ours, theirs, axis):
        return np.array([of_resamples(ours), compare(of_resamples(ours), of_resamples(theirs))])

    errors = (ridge - truths, ml - truths)
    spread = bootstrap(errors, both, paired=True, method="basic", rng=0).standard_error
    assert [alone["ridge_se"], paired["ridge_se"]] == pytest.approx(spread, rel=0.05)


def test_the_relative_bias_is_empty_where_the_truth_is_0(regression):
    found = numbers(regression, "--measure coefficients --statistic relative_bias")
    assert [*found["ml"].isna()] == [*(found["ml_true"] == 0)]
    assert found["ml"].isna().any()


def test_rmse_has_the_marks_of_mse_and_can_stand_in_brackets(regression):
    mse, rmse = (numbers(regression, f"--statistic {name}") for name in ("mse", "rmse"))
    assert "best" in {*mse["ridge_mark"]}
    pd.testing.assert_frame_equal(mse.filter(like="_mark"), rmse.filter(like="_mark"))
    beside = numbers(regression, "--statistic bias --brackets rmse")
    np.testing.assert_allclose(beside["ridge_rmse"] ** 2, mse["ridge"])


@pytest.mark.parametrize(
    ("form", "end", "last"),
    [
        ("text", None, r"σ².*\d"),
        ("markdown", "md", r"\|"),
        ("latex", "tex", r"\\end{tabular}\n\\end{table}"),
    ],
)
def test_without_notes_nothing_is_under_the_table(regression, form, end, last):
    options = f"--statistic rmse --format {form} --columns method,k"
    assert not re.search(rf"{last}\n\Z", table(regression, options))
    assert re.search(rf"{last}\n\Z", table(regression, f"{options} --no-notes"))
    if end:
        written = (regression.path / f"tables/bare.{end}").read_text(encoding="utf-8")
        assert re.search(rf"{last}\n\Z", written)


@pytest.mark.parametrize(
    ("options", "heading", "column"),
    [
        ("--measure coefficients,variances --statistic bias", "Measure|Variances", "measure"),
        ("--rows measure,parameter --statistic bias", "Measure", "measure"),
        ("--rows k --columns method --relative-to ml", "ML", "ml"),
        ("--statistic coverage --columns method", "Ridge", "ridge"),
        ("--rows k --columns method", "Alg|EM", "algorithm"),
    ],
)
def test_a_column_that_says_nothing_is_only_in_the_csv(regression, options, heading, column):
    assert any(column in name for name in numbers(regression, options))
    for form in ("text", "markdown", "latex"):
        printed = table(
            regression, f"{options} --format {form} --no-notes --caption Risk --label a"
        )
        assert not re.search(heading, printed)


def test_the_notes_account_for_a_dropped_column(regression):
    said = words(regression, "--rows k --columns method --relative-to ml --statistic mean")
    assert "Where none is marked as the best, ML is." in said
    assert "no values for Ridge" in words(regression, "--statistic coverage --columns method")
    assert "CEM" in words(regression, "--columns algorithm")


def test_a_ratio_to_fits_that_often_failed_is_marked(tmp_path):
    start = {"coefficients": [[0, 1]] * 2}
    methods = [{"name": "stuck", "method": "ml", "start": start}, "ml"]
    study = run_study(LINE | {"J": 2, "methods": methods, "start": "truth"}, tmp_path, jobs=1)
    plain, ratios = (
        numbers(study, f"--columns method{more}") for more in ("", " --relative-to stuck")
    )
    assert ["doubtful" in found["ml_mark"][0] for found in (plain, ratios)] == [False, True]


def test_a_caution_for_the_statistic_in_brackets_stands_on_it(heavy, tmp_path):
    options = "--statistic median --brackets sd --columns family --where errors=t(1) --no-marks"
    found = numbers(heavy, options).iloc[0]
    assert found.filter(regex="gaussian.*_mark").dropna().to_dict() == {
        "family=gaussian_sd_mark": "unreliable"
    }
    for form, raised in (("text", "?"), ("markdown", "?"), ("latex", "$^{?}$")):
        printed = table(heavy, f"{options} --format {form} --no-notes")
        assert printed.count("?") == printed.count(f"{raised})") > 0
    typeset(table(heavy, f"{options} --format latex"), tmp_path)


def test_only_a_terminal_gets_advice(heavy, flaky):
    for study, advice in ((heavy, "safer guide"), (flaky, "flatter")):
        assert advice in words(study, "--statistic mean")
        for form in ("markdown", "latex"):
            printed = words(study, f"--statistic mean --format {form}")
            assert "marked" in printed
            assert not re.search(f"{advice}|[Tt]rust", printed)


def test_a_users_measure_is_no_share_for_being_called_one(tmp_path):
    (tmp_path / "mine.py").write_text("def Share_price(fit, truth):\n    return 7.0\n")
    config = LINE | {"methods": "ml", "measures": {"name": "Share_price", "measure": "Share_price"}}
    study = run_study(config, tmp_path, jobs=1, plugins=tmp_path / "mine.py")
    assert words(study, "--measure Share_price").startswith("Mean of Share_price")


def test_at_one_point_of_a_grid_a_method_without_its_keys_is_still_a_rival(tmp_path):
    methods = ["ml", {"method": "lt-hkp", "k": [1, 400], "d": [0, 1]}]
    study = run_study(LINE | {"methods": methods}, tmp_path, jobs=1)
    found = numbers(study, "--statistic mean --where k=400 --where d=0 --columns method")
    assert [*found["ml_mark"]] == ["best"]
