"""Studies that gain levels and factors, and those that commit cd8caa6 stored."""

import json
import shutil
from itertools import count

import numpy as np
import pandas as pd
import pytest

from mixliu_cli import InputError, load_results, run_study
from mixliu_cli.studies.measures import MEASURES, Measure
from mixliu_cli.studies.running.replay import WhichRows, replay
from mixliu_cli.studies.running.runner import open_pool, run_into
from mixliu_cli.studies.storage import growth
from mixliu_cli.studies.storage.record import Record
from mixliu_cli.studies.storage.stored_study import open_study
from mixliu_cli.studies.study import load_studies
from tests.conftest import ROOT
from tests.small_studies import SMALL, parquet_files, small

APART = SMALL["truth"] | {"name": "apart"}
CLOSE = {"name": "close", "coefficients": [[0, 1, 1], [1, 0, 0]]}


def simulate(config, out, **changes):
    (study,) = load_studies([config | changes])
    with open_pool(1) as pool:
        return run_into(study, out, pool)


def rows_of(folder):
    """As pandas reads them, each row as text, which is exact for floats."""
    rows = pd.read_parquet(folder / "replicates")
    return rows.map(lambda cell: repr([*map(_plain, cell)]) if hasattr(cell, "flat") else cell)


def _plain(item):
    return item.tolist()


def as_set(rows, columns=None):
    return set(map(repr, rows[columns or sorted(rows)].to_numpy().tolist()))


def contents(folder):
    return {path.name: path.read_bytes() for path in parquet_files(folder)}


def released(name, tmp_path):
    """A copy of a stored study, and its config."""
    folder = shutil.copytree(ROOT / "tests/released/format_1" / name, tmp_path / name)
    record = json.loads((folder / "study.json").read_text(encoding="utf-8"))
    return folder, record["resolved_config"]


BASE = small(replicates=3, methods="ml", algorithms="em", start=None, folds=0)


@pytest.mark.parametrize(
    "more",
    [
        {"sigma": [1, 5], "rho": [0.5, 0.9, 0.99]},
        {"errors": ["normal", "laplace"], "outliers": ["none", {"share": 0.1, "shift": 5}]},
        {"fitted_J": [2, 3], "standardize": [False, True]},
    ],
    ids=lambda more: " ".join(more),
)
def test_a_new_factor_or_level_leaves_stored_files_as_they_are(tmp_path, more):
    before = contents(simulate(BASE, tmp_path))
    folder = simulate(BASE, tmp_path, **more)
    assert before.items() < contents(folder).items()
    rows = rows_of(folder)
    assert as_set(rows) == as_set(rows_of(simulate(BASE, tmp_path / "whole", **more)))
    assert [rows[name].nunique() for name in more] == [*map(len, more.values())]


@pytest.mark.parametrize(
    "more",
    [
        {"truth": [APART, CLOSE]},
        {"fitted_J": [2, "1-2"]},
        {"family": ["gaussian", "t"]},
        {"covariate_law": ["normal", "uniform"]},
        {"trim": [0, 0.1]},
        {"methods": ["ml", {"method": "ml", "fitted_J": "1-3", "family": "t"}]},
    ],
    ids=lambda more: " ".join(more),
)
def test_stored_files_take_new_labels_types_and_columns(tmp_path, more):
    simulate(BASE, tmp_path)
    grown, whole = (simulate(BASE, out, **more) for out in (tmp_path, tmp_path / "whole"))
    assert len(rows_of(grown)) == 12
    assert as_set(rows_of(grown)) == as_set(rows_of(whole))
    pd.testing.assert_frame_equal(load_results(grown).summary, load_results(whole).summary)
    assert len(load_results(simulate(BASE, tmp_path)).replicates) == 6


def test_a_row_shows_its_entrys_level_unless_the_factor_varies(tmp_path):
    config = BASE | {"rho": 0.5, "df": 4, "methods": ["ml", {"method": "ml", "family": "t"}]}

    def labels(**changes):
        rows = rows_of(simulate(config, tmp_path, **changes))
        return {*zip(rows.method, rows.family, rows.df, strict=True)}

    alone = {("ml", "gaussian", "estimated"), ("ml family=t", "t", "4")}
    assert labels() == alone
    crossed = {("ml", "t", "4"), ("ml family=t", "gaussian", "4")}
    assert labels(family=["gaussian", "t"]) == alone | crossed


def test_a_row_does_not_depend_on_the_parameters_of_its_rivals(tmp_path):
    config = BASE | {"family": "poisson", "truth": None, "intervals": 0.9}
    simulate(config, tmp_path)
    rivals = ["ml", {"method": "ml", "family": "negbin", "fitted_J": 1}]
    grown, whole = (simulate(config, out, methods=rivals) for out in (tmp_path, tmp_path / "whole"))
    assert as_set(rows_of(grown)) == as_set(rows_of(whole))
    (plain, dispersed) = (stored := open_study(whole)).rows(stored.scenarios[0])
    assert np.isnan(plain.column("dispersions")).all()
    assert (dispersed.column("dispersions")[:, 0] > 0).all()


def test_editing_the_tables_computes_no_rows(tmp_path):
    table = {"name": "errors", "measure": "sse_beta"}
    before = contents(folder := run_study(BASE, tmp_path, jobs=1).path)
    for tables in ([table], [table | {"name": "other", "digits": 1}], []):
        run_study(BASE | {"tables": tables or None}, tmp_path, jobs=1)
        assert contents(folder) == before
        assert [path.stem for path in folder.glob("tables/*.tex")] == [t["name"] for t in tables]


@pytest.mark.parametrize("family", ["poisson", "negbin", "t"])
def test_a_measure_that_is_added_later_scores_stored_rows_by_their_own_family(
    tmp_path, monkeypatch, family
):
    methods = ["ml", {"method": "ml", "fitted_J": "1-2", "criterion": "bic"}]
    folder = simulate(BASE, tmp_path, family=family, truth=None, methods=methods)
    later = Measure("Later", lambda scored: scored.fits.log_density(scored.data.samples).sum(1))
    monkeypatch.setitem(MEASURES, "later", later)
    rows = load_results(folder).replicates
    np.testing.assert_allclose(rows.later, rows.log_likelihood)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({}, {"sigma": 2}, "sigma was 1.0 and is now 2.0"),
        (
            {"truth": [APART, CLOSE]},
            {"truth": [APART, CLOSE | {"variances": [2, 2]}]},
            "truth.variances was",
        ),
        ({}, {"intervals": 0.95}, "intervals was null"),
    ],
)
def test_an_edit_is_not_growth(tmp_path, first, second, message):
    simulate(BASE, tmp_path, **first)
    with pytest.raises(InputError, match=message):
        simulate(BASE, tmp_path, **second)


@pytest.mark.parametrize("name", ["study", "with_start", "with_eb"])
def test_a_finished_study_of_format_1_reruns_untouched(tmp_path, name):
    folder, config = released(name, tmp_path)
    before = contents(folder)
    simulate(config, tmp_path)
    assert contents(folder) == before
    assert not load_results(folder).partial


@pytest.mark.parametrize(
    "more", [{"replicates": 5}, {"n": [40, 50]}, {"sigma": [1, 3], "correlation": ["equal", "ar1"]}]
)
def test_a_study_of_format_1_grows(tmp_path, more):
    folder, config = released("with_start", tmp_path)
    before = rows_of(folder)
    rows = rows_of(simulate(config, tmp_path, **more))
    assert as_set(before) < as_set(rows, sorted(before))
    whole = rows_of(simulate(config, tmp_path / "whole", **more))
    # The stored numbers may come from another kind of processor.
    numbers = whole.select_dtypes(["number", "bool"]).columns
    order = ["n", "rho", "sigma", "correlation", "replicate", "method", "algorithm"]
    rows, whole = (own.sort_values(order, ignore_index=True) for own in (rows, whole))
    assert list(rows) == list(whole)
    pd.testing.assert_frame_equal(rows[numbers], whole[numbers], rtol=1e-6)


def test_a_study_of_format_1_resumes_and_has_the_later_measures(tmp_path):
    folder, config = released("with_start", tmp_path)
    whole = load_results(folder).replicates
    assert whole[["model_error", "misclassification", "coinciding"]].notna().all(axis=None)
    parquet_files(folder)[0].unlink()
    resumed = load_results(simulate(config, tmp_path)).replicates
    pd.testing.assert_frame_equal(resumed, whole, rtol=1e-6)


@pytest.mark.parametrize("files_done", [0, 1])
def test_a_kill_during_the_migration_loses_nothing(tmp_path, monkeypatch, files_done):
    folder, config = released("with_start", tmp_path)
    before, whole = rows_of(folder), load_results(folder).replicates
    write, calls = growth.write_atomically, count()

    def dying(path, content):
        if next(calls) == files_done:
            raise SystemExit
        write(path, content)

    monkeypatch.setattr(growth, "write_atomically", dying)
    with pytest.raises(SystemExit):
        simulate(config, tmp_path, sigma=[1, 2])
    pd.testing.assert_frame_equal(load_results(folder).replicates, whole)
    assert as_set(rows_of(folder), sorted(before)) == as_set(before)
    rows = rows_of(simulate(config, tmp_path, sigma=[1, 2]))
    assert as_set(rows[rows["sigma"] == 1], sorted(before)) == as_set(before)
    assert len(rows) == 2 * len(before)


@pytest.mark.parametrize(
    ("name", "more", "reason"),
    [
        ("study", {"replicates": 4}, "search for starts changed after the rows of mine, ml"),
        ("study", {"methods": ["ridge"]}, "search for starts"),
        ("with_eb", {"rho": [0.5]}, "priors of eb changed after the rows of eb"),
    ],
)
def test_rows_of_a_changed_engine_are_not_added_to_old_ones(tmp_path, name, more, reason):
    folder, config = released(name, tmp_path)
    before = contents(folder), (folder / "study.json").read_bytes()
    with pytest.raises(InputError, match=f"cannot grow.*{reason}.* --overwrite"):
        simulate(config, tmp_path, **more)
    assert (contents(folder), (folder / "study.json").read_bytes()) == before


def test_old_rows_stay_old_when_other_methods_grow_beside_them(tmp_path):
    folder, config = released("with_eb", tmp_path)
    simulate(config, tmp_path, methods=["ridge", "eb", "liu"])
    with pytest.raises(InputError, match="cannot grow"):
        simulate(config, tmp_path, replicates=4)
    with pytest.raises(InputError, match="the rows of eb cannot be replayed"):
        replay(open_study(folder), WhichRows(replicate=0, rho=0.9))
    assert replay(open_study(folder), WhichRows(replicate=0, rho=0.9, method="ridge")).fits


@pytest.mark.parametrize(
    ("changes", "revised"),
    [
        ({"algorithms": ["em", "cem"]}, []),
        ({"algorithms": "sem"}, ["SEM draws of a rule"]),
        ({"truth": {"coefficients": [[1, 2, 3]] * 2, "variances": [1, 9]}}, ["matching of labels"]),
    ],
)
def test_a_study_with_a_start_depends_only_on_the_revisions_that_it_uses(
    tmp_path, changes, revised
):
    plugin = tmp_path / "mine.py"
    plugin.write_text("def mine(step):\n    return 1.0, None\n", encoding="utf-8")
    (study,) = load_studies([small(methods="mine", algorithms="em") | changes], [plugin])
    assert list(Record.of(study).revisions) == revised


@pytest.mark.parametrize(
    "levels",
    [
        {"outliers": [{"share": 0.1, "y": 100}, "none"]},
        {"covariate_law": ["bernoulli", "normal"]},
    ],
    ids=str,
)
def test_a_trimmed_study_grows_where_only_its_first_scenario_can_have_equal_rows(tmp_path, levels):
    config = small(rho=0.5, methods="ml", algorithms="em", folds=0, trim=0.1, **levels)
    run_study(config, tmp_path, jobs=1, replicates=2)
    assert len(run_study(config, tmp_path, jobs=1, replicates=3).replicates) == 6
