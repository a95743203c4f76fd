"""Entries under `methods` that describe their own fits, and entries under `tables`."""

import pytest

from mixliu_cli import InputError
from mixliu_cli.studies.config.entries import LISTABLE
from mixliu_cli.studies.config.reader import read_config
from mixliu_cli.studies.config.schema import Config

BASE = {"J": 2, "p": 2, "n": 60, "rho": 0.9}
LINES = {"coefficients": [[0, 1, 1], [5, -1, -1]]}
# Two values of each option, the rest of its entry, and the keys that it needs at the top level.
VALUES = {
    "k": ([0.5, "gcv"], {"method": "ridge"}, {}),
    "d": ([0.1, 1], {"method": "liu"}, {}),
    "pilot": (["ridge", "ml"], {"method": "lt-hkp"}, {}),
    "penalty": ([0.05, 0.1], {"method": "scad"}, {}),
    "fitted_J": ([2, "1-3"], {}, {}),
    "criterion": (["bic", "aic"], {"fitted_J": "1-3"}, {}),
    "family": (["gaussian", "t"], {}, {}),
    "df": ([4, "estimated"], {"family": "t"}, {}),
    "standardize": ([True, False], {}, {}),
    "equal_variances": ([True, False], {}, {}),
    "log_response": ([True, False], {}, {"log_response": True}),
    "random_intercept": ([True, False], {}, {"group_size": 3}),
    "robust": ([True, False], {}, {"intervals": 0.95}),
    "trim": ([0, 0.1], {}, {}),
    "start": (["truth", "search"], {}, {}),
    "starts": ([5, 50], {}, {}),
    "tolerance": ([0.01, 1e-08], {}, {}),
    "max_iterations": ([1, 500], {}, {}),
}


def read(methods, **changes):
    return read_config(BASE | {"methods": methods} | changes)


def ways_of_fitting(config):
    """Return each entry's analysis of the first scenario, and its start."""
    analyses = [config.analysis(config.scenarios[0], e, e.method) for e in config.methods]
    return [
        (a, config.start_of(e, a.method)) for e, a in zip(config.methods, analyses, strict=True)
    ]


@pytest.mark.parametrize("key", LISTABLE)
def test_an_option_that_is_a_list_gives_a_method_for_each_value(key):
    values, rest, top = VALUES[key]
    entry = {"name": "mine", "method": "ml"} | rest
    config = read([entry | {key: values}], **top)
    assert [*config.entries] == [f"mine[{key}={str(value).lower()}]" for value in values]
    first, second = ways_of_fitting(config)
    assert first != second
    assert [second] == ways_of_fitting(read([entry | {key: values[1]}], **top))
    assert Config.model_validate(config.resolved()).methods == config.methods


def test_what_an_entry_leaves_out_comes_from_the_top_level():
    top = {"df": 4, "trim": 0.1, "tolerance": 0.01, "start": LINES}
    own = {"method": "ml", "family": "t", "trim": 0, "start": "search"}
    (plain, given), (heavy, searched) = ways_of_fitting(read(["ml", own], **top))
    assert (plain.family.name, plain.df, plain.trim, plain.tolerance) == (
        "gaussian",
        None,
        0.1,
        0.01,
    )
    assert (heavy.family.name, heavy.df, heavy.trim, heavy.tolerance) == ("t", 4, 0, 0.01)
    assert (given.coefficients, searched) == (LINES["coefficients"], None)


def test_robust_at_the_top_level_passes_over_fits_without_intervals():
    config = read(["ml", "ridge", "eb"], robust=True, intervals=0.9)
    assert [analysis.robust for analysis, _ in ways_of_fitting(config)] == [True, False, True]


def test_an_entry_without_a_name_is_named_for_what_it_sets():
    methods = ["ml", {"method": "ml", "family": "t"}, {"method": "ml", "start": "truth"}]
    names = [*read([*methods, {"method": "ridge", "k": [1]}, "ridge"]).entries]
    assert names == ["ml", "ml family=t", "ml start=truth", "ridge[k=1]", "ridge"]


def test_a_search_is_the_default_start():
    assert read("ml", start="search") == read("ml")


@pytest.mark.parametrize(
    ("entry", "top", "message"),
    [
        ("{method: lt-hkp, k: [1, 2], d: [1, 1]}", "", r"'lt-hkp\[k=1,d=1\]' is in the list twice"),
        ("{method: ridge, grid: {k: [1, 2]}}", "", "grid: .* Write its lists beside 'method'"),
        ("{method: ridge, grid: [1, 2]}", "", "grid: give a list for each option"),
        ("{method: ridge, gird: {k: [1]}}", "", "gird: unknown key. Did you mean 'grid'"),
        ("{method: liu, d: []}", "", "d: give from 1 to 1,000 values"),
        ("{method: liu, d: [1, 1.0]}", "", r"'liu\[d=1\]' is in the list twice"),
        ("{method: liu, d: [1, much]}", "", "d: 'much' will not do"),
        ("{name: grid, method: liu, d: [1, 2]}", "", "'grid' is in the list twice"),
        ("{method: ml, k: [1, 2]}", "", "k: .*'ml' has no k"),
        ("{method: ridge, penalty: 1}", "", "penalty: .*These have: lasso"),
        ("{method: ml, df: 4}", "", "df: this needs 'family: t'"),
        ("{method: ml, criterion: bic}", "", "criterion: this needs a range"),
        ("{method: ml, family: poisson}", "", "family: Poisson components cannot be fitted"),
        ("{method: ml, family: binomial}", "family: poisson", "family: binomial .* Poisson data"),
        ("{method: ml, equal_variances: true}", "family: negbin", "equal_variances: this needs"),
        ("{method: ml, random_intercept: true}", "", "random_intercept: .*'group_size'"),
        ("{method: ridge, robust: true}", "", "robust: .* this fit has none"),
        ("{method: ml, trim: 0.9}", "", "trim: '0.9' is out of range"),
        ("{method: eb, algorithms: cem}", "", "algorithms: .* no CEM form"),
        ("{method: eb, start: truth}", "", "start: 'eb' always searches"),
        ("{method: ml, start: truth, fitted_J: 1-3}", "", "start: it cannot serve a range"),
        ("{method: ml, start: {coefficients: [[1], [2]]}}", "", "coefficients: 1 numbers in a row"),
        ("{method: ml, sigma: 2}", "", "sigma: unknown key"),
    ],
)
def test_a_bad_entry_is_refused_at_its_own_line(tmp_path, entry, top, message):
    text = "J: 2\np: 2\nn: 60\nrho: 0.9\nmethods:\n- {name: grid, method: ridge, k: [1, 2, 3]}\n"
    (tmp_path / "mine.yaml").write_text(f"{text}- {entry}\n{top}")
    with pytest.raises(InputError, match=f"line 7: methods.*{message}"):
        read_config(tmp_path / "mine.yaml")


@pytest.mark.parametrize("order", [1, -1])
def test_each_variant_needs_its_own_rows_whatever_the_order(order):
    fixed = {"name": "fixed", "method": "lt-hkp", "k": 1, "d": 0.5}
    wide = {"n": 12, "p": 10, "folds": 0}
    assert read([fixed, fixed | {"name": "other", "k": 2}][::order], **wide).scenarios
    with pytest.raises(InputError, match="12 rows are too few: 'free' needs 24"):
        read([fixed, {"name": "free", "method": "lt-hkp", "k": 1}][::order], **wide)


def test_a_table_names_levels_as_the_config_does():
    where = {"errors": {"distribution": "t", "df": 3}, "weights": [0.2, 0.8], "n": [60, 90]}
    (table,) = read("ml", tables={"name": "one", "where": where | {"method": "ml"}}).tables
    assert table.where == ["errors=t(3)", "weights=(0.2, 0.8)", "n=60", "n=90", "method=ml"]


def test_two_tables_cannot_share_a_file():
    with pytest.raises(InputError, match="give each table a 'name' of its own"):
        read("ml", tables=[{"name": "mse"}, {"name": "MSE", "digits": 2}])


def test_an_option_needs_to_suit_only_one_value_of_a_list():
    entry = {"method": "ml", "fitted_J": [2, "1-3"], "criterion": "bic"}
    design = {"J": 2, "p": 2, "n": 60, "rho": 0.5}
    assert len(read_config(design | {"methods": [entry]}).methods) == 2
    with pytest.raises(InputError, match="this needs a range"):
        read_config(design | {"methods": [entry | {"fitted_J": [2, 3]}]})
