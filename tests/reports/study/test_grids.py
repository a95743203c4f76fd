"""Grids: an entry's lists are crossed, and each is a dimension of tables by its own name."""

import io
from itertools import product

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from mixliu_cli import InputError, load_results, run_study
from mixliu_cli.studies.draw import draw
from mixliu_cli.studies.study import load_studies
from tests.conftest import ROOT, mixliu
from tests.reports.study.test_figures import drawn

PLUGIN = ROOT / "examples" / "two_parameter.py"
KS, DS, RHOS = [0.3, 0.6, 1], [0.2, 0.5], [0.8, 0.99]
LINE = {"J": 1, "p": 3, "n": 25, "rho": RHOS, "intercept": False}
LINE |= {"replicates": 20, "folds": 0, "algorithms": "em"}
METHODS = [
    "ml",
    {"name": "ridge", "method": "ridge", "k": KS},
    {"name": "liu", "method": "liu", "d": DS},
    {"name": "TP", "method": "two_parameter", "grid": {"k": KS, "d": DS}},
]


@pytest.fixture(scope="module")
def crossed(tmp_path_factory):
    config = LINE | {"methods": METHODS, "tables": [{"name": "mse", "statistic": "mean"}]}
    return run_study(config, tmp_path_factory.mktemp("crossed"), jobs=1, plugins=PLUGIN)


def numbers(study, *flags):
    printed = mixliu("table", study.path, "--statistic", "mean", "--format", "csv", *flags).stdout
    return pd.read_csv(io.StringIO(printed))


def mse_by_scikit_learn(rho, k, d):
    """The two-parameter estimator is d times least squares plus 1 − d times ridge."""
    (study,) = load_studies([LINE | {"rho": rho}])
    data = draw(study, study.config.scenarios[0], range(LINE["replicates"]))
    errors = [
        d * Ridge(0, fit_intercept=False).fit(X, y).coef_
        + (1 - d) * Ridge(k, fit_intercept=False).fit(X, y).coef_
        - truth
        for X, y, (truth,) in zip(
            data.samples.design, data.samples.response, data.truth.coefficients, strict=True
        )
    ]
    return np.square(errors).sum(axis=1).mean()


def test_each_cell_holds_its_own_k_and_d_and_methods_without_one_are_repeated(crossed):
    table = numbers(crossed, "--rows", "k,d,rho", "--columns", "method")
    assert [*table[["k", "d", "rho"]].itertuples(index=False)] == [*product(KS, DS, RHOS)]
    for row in table.itertuples():
        settings = [(1, 1), (row.k, 0), (1, row.d), (row.k, row.d)]
        expected = [mse_by_scikit_learn(row.rho, k, d) for k, d in settings]
        assert [row.ml, row.ridge, row.liu, row.TP] == pytest.approx(expected, rel=1e-8)


def test_a_ratio_is_to_the_reference_at_the_same_k(crossed):
    flags = ["--rows", "k,d,rho", "--columns", "method"]
    plain, ratios = numbers(crossed, *flags), numbers(crossed, *flags, "--relative-to", "ridge")
    for method in ("ml", "liu", "TP"):
        assert ratios[method].tolist() == pytest.approx((plain[method] / plain["ridge"]).tolist())


def test_a_filter_on_a_key_keeps_the_methods_that_lack_it(crossed):
    whole = numbers(crossed, "--rows", "k,d,rho", "--columns", "method")
    some = numbers(crossed, "--where", "k=0.6", "--where", "d=0.5", "--columns", "method")
    methods = ["ml", "ridge", "liu", "TP"]
    assert some[methods].equals(
        whole.query("k == 0.6 and d == 0.5")[methods].reset_index(drop=True)
    )


def test_a_filter_can_list_single_methods_of_a_grid(crossed):
    table = numbers(crossed, "--where", "method=TP[k=0.6,d=0.2],ml", "--columns", "method")
    assert table["TP"].tolist() == pytest.approx([mse_by_scikit_learn(r, 0.6, 0.2) for r in RHOS])
    assert "ml" in table


def test_keys_below_the_method_repeat_nothing(crossed):
    table = numbers(crossed, "--rows", "method,k,d", "--columns", "rho")
    assert table["method"].value_counts().to_dict() == {"ml": 1, "ridge": 3, "liu": 2, "TP": 6}


def test_option_and_a_key_cannot_both_be_placed(crossed):
    said = mixliu("table", crossed.path, "--rows", "option,k", expect=2).stderr
    assert "'option' stands for every listed key" in said


def test_the_figure_has_the_longest_list_along_its_axis(crossed):
    (figure,) = drawn(crossed)[0].values()
    assert [*figure.legend] == ["ML", "Ridge", "Liu", "TP"]
    assert figure.ticks[:3] == ["0.3", "0.6", "1"]
    assert any("d = 0.5" in text and "ρ = 0.99" in text for text in figure.texts)


def test_a_mean_that_a_table_shows_is_drawn(crossed):
    (figure,) = drawn(crossed, statistic="mean")[0].values()
    assert (figure.name, "the mean" in figure.caption) == ("sse_beta_mean", True)
    heights = np.concatenate(
        [line.get_ydata() for axes in figure.figure.axes for line in axes.lines]
    )
    assert np.isclose(heights, mse_by_scikit_learn(0.99, 0.6, 0.5)).any()


def test_a_grid_of_built_in_options_gives_the_rows_of_single_entries(tmp_path):
    keys = {"k": [0.3, "hkb"], "d": DS, "trim": [0, 0.1]}
    singles = [
        {"name": f"one {place}", "method": "lt-hkp", **dict(zip(keys, values, strict=True))}
        for place, values in enumerate(product(*keys.values()))
    ]
    config = LINE | {"rho": 0.9, "methods": [{"name": "lt", "method": "lt-hkp", **keys}, *singles]}
    rows = run_study(config, tmp_path, jobs=1).replicates
    errors = rows.pivot(index="replicate", columns="method", values="sse_beta")
    names = [f"lt[k={k},d={d},trim={trim}]" for k, d, trim in product(*keys.values())]
    assert (errors[names].to_numpy() == errors[[each["name"] for each in singles]].to_numpy()).all()


def test_a_grid_grows_by_a_value_and_keeps_its_rows(tmp_path):
    def run(ks):
        entry = {"name": "TP", "method": "two_parameter", "grid": {"k": ks, "d": DS}}
        results = run_study(LINE | {"methods": [entry]}, tmp_path, jobs=1, plugins=PLUGIN)
        return numbers(load_results(results.path), "--rows", "k,d,rho", "--no-marks")

    before, after = run([0.6]), run([0.3, 0.6])
    assert after.query("k == 0.6").reset_index(drop=True).equals(before)


def test_a_plug_ins_key_is_not_taken_for_a_factor_of_that_name(tmp_path):
    (tmp_path / "scaled.py").write_text(
        "def scaled(X, y, J, rng, rho, parts):\n    return [1], [[rho * len(parts)] * 3], [1]\n"
    )
    entry = {"name": "s", "method": "scaled", "grid": {"rho": [1, 2]}, "options": {"parts": [7, 8]}}
    config = LINE | {"methods": [entry], "truth": {"coefficients": [[0, 0, 0]]}}
    results = run_study(config, tmp_path, jobs=1, plugins=tmp_path / "scaled.py")
    table = numbers(results, "--rows", "rho", "--columns", "option.rho")
    assert table.iloc[:, :3].to_numpy().tolist() == [[0.8, 12, 48], [0.99, 12, 48]]


def test_lists_of_the_same_values_share_an_axis_unless_both_keys_are_named(tmp_path):
    methods = [{"method": "ridge", "k": DS}, {"method": "liu", "d": DS}]
    results = run_study(LINE | {"methods": methods, "rho": 0.8}, tmp_path, jobs=1)
    shared, apart = (numbers(results, "--rows", rows) for rows in ("k", "k,d"))
    assert shared.equals(numbers(results, "--rows", "option"))
    assert [*apart[["k", "d"]].itertuples(index=False)] == [*product(DS, DS)]
    assert apart.query("k == d")["liu"].tolist() == shared["liu"].tolist()


def test_a_plain_method_is_not_lost_among_the_grid_of_its_name(tmp_path):
    methods = ["ridge", {"method": "ridge", "k": KS}, {"method": "lt-hkp", "k": KS, "d": DS}]
    results = run_study(LINE | {"methods": methods}, tmp_path, jobs=1)
    table = numbers(results, "--rows", "k,d", "--columns", "method", "--where", "rho=0.8")
    assert (table["ridge"].nunique(), table["ridge[k]"].nunique()) == (1, 3)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"k": KS, "options": {"d": 1}}, r"k: a plug-in's own k goes under 'grid'"),
        ({"grid": {"k": KS}, "options": {"k": 1, "d": 1}}, "grid.k: 'k' is under 'options' too"),
        ({"grid": {"k": KS, "d": []}}, "grid.d: give from 1 to"),
        ({"grid": {"k": KS, "d": DS, "e": [1]}}, "'e'"),
        ({"grid": {"k": range(100), "d": range(100)}}, "100 of k × 100 of d make 10,000 methods"),
    ],
)
def test_a_faulty_grid_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        load_studies([LINE | {"methods": {"method": "two_parameter", **entry}}], [PLUGIN])


def test_computed_levels_are_printed_and_chosen_as_people_write_them(tmp_path):
    levels = np.arange(-0.3, 0.35, 0.1)
    methods = ["ml", {"method": "ridge", "k": levels[4:]}]
    config = LINE | {"rho": levels, "correlation": "ar1", "methods": methods, "replicates": 2}
    results = run_study(config, tmp_path, jobs=1)
    printed = repr(results) + (results.path / "summary.md").read_text(encoding="utf-8")
    assert [text for text in map(str, levels) if len(text) > 4 and text in printed] == []
    table = numbers(results, "--where", "rho=0,0.3", "--where", "k=0.3", "--rows", "rho")
    assert table["rho"].tolist() == pytest.approx([0, 0.3])
    assert "ρ = 0.3," in mixliu("replay", results.path, "--rho", 0.3, "--replicate", 0).stdout


def test_a_computed_value_and_a_typed_one_are_one_level(tmp_path):
    methods = [
        {"method": "ridge", "k": [0.1 + 0.2, 1]},
        METHODS[3] | {"grid": {"k": [0.3, 1], "d": 0}},
    ]
    results = run_study(LINE | {"methods": methods, "rho": 0.8}, tmp_path, jobs=1, plugins=PLUGIN)
    table = numbers(results, "--rows", "k", "--columns", "method")
    assert table["k"].tolist() == [0.3, 1]
    assert table["ridge"].tolist() == pytest.approx(table["TP"].tolist())


def test_a_note_names_a_start_only_if_all_its_fits_begin_there(tmp_path):
    entry = {"method": "ml", "start": ["random", "truth"], "trim": [0, 0.1]}
    config = LINE | {"J": 2, "rho": 0.8, "methods": entry, "algorithms": "cem", "replicates": 2}
    folder = run_study(config, tmp_path, jobs=1).path

    def notes(*filters):
        flags = [word for each in filters for word in ("--where", each)]
        return " ".join(mixliu("table", folder, *flags).stdout.split())

    assert "Fits begin" not in notes()
    assert notes("start=truth", "trim=0").endswith("Fits begin at the true values.")
    assert "no search. But trimmed fits go on from the fit by EM" in notes("start=random")


def test_a_csv_has_no_heading_twice(tmp_path):
    methods = [{"name": name, "method": "ml"} for name in ("m", "m_se")]
    folder = run_study(LINE | {"methods": methods}, tmp_path, jobs=1).path
    printed = mixliu("table", folder, "--columns", "method", "--format", "csv").stdout
    assert printed.startswith("rho,m,m_se,m_se (2),m_se_se,")
