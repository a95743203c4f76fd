"""Explaining one replicate."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

from mixliu_cli import InputError, run_study
from mixliu_cli.files.yaml_document import read_yaml
from mixliu_cli.studies.running.replay import WhichRows, replay
from mixliu_cli.studies.storage.record import software_versions
from mixliu_cli.studies.storage.stored_study import open_study
from tests.conftest import ROOT, mixliu
from tests.small_studies import SMALL, small


@pytest.fixture(scope="module", params=[SMALL["start"], None], ids=["given start", "searched"])
def results(request, tmp_path_factory):
    config = small(start=request.param, methods=["ml", "lt-hkp", "eb"], protocol="published")
    return run_study(config, tmp_path_factory.mktemp("out"), jobs=1)


def test_each_path_ends_at_the_stored_fit(results):
    fits = replay(open_study(results.path), WhichRows(replicate=5, rho=0.9)).fits
    assert len(fits) == 7
    for fit in fits:
        assert fit.differing == []
        assert fit.path.iterations[-1] == fit.row["iterations"]
        assert fit.path.log_likelihood[-1] == fit.row["log_likelihood"]


def test_the_worst_fit_is_explained_in_one_command(results, tmp_path):
    worst = results.replicates.sort_values("sse_beta").iloc[-1]
    arguments = ["replay", results.path, "--worst", "sse_beta", "--save-data", tmp_path / "x.csv"]
    shown = mixliu(*arguments).stdout
    assert f"ρ = {worst.rho}, replicate {worst.replicate}" in shown
    assert "bit for bit" in shown
    data = pd.read_csv(tmp_path / "x.csv")
    assert (list(data), len(data)) == (["x1", "x2", "y", "component"], 40)
    assert "exists" in mixliu(*arguments, expect=2).stderr


@pytest.mark.parametrize(("change", "is_rounding"), [(1e-12, True), (1e-3, False)])
def test_a_difference_is_noticed(results, monkeypatch, change, is_rounding):
    exact = special.ndtri
    monkeypatch.setattr(special, "ndtri", lambda u: exact(u) * (1 + change))
    (fit,) = replay(open_study(results.path), WhichRows(worst="rmsep")).fits
    assert not fit.exact
    assert ("coefficients" in fit.differing) != is_rounding
    assert not fit.magnifies_rounding


def test_a_fit_that_magnifies_rounding_says_so(tmp_path, monkeypatch):
    """The published LT(ITR) is chaotic in some samples of the paper's three components."""
    config = read_yaml(ROOT / "configs/j3_n100.yaml").value
    config |= {"rho": 0.9, "methods": "lt-itr", "algorithms": "em", "replicates": 20}
    results = run_study(config, tmp_path / "stored", jobs=1)
    exact = special.ndtri
    monkeypatch.setattr(special, "ndtri", lambda u: np.nextafter(exact(u), 0))
    monkeypatch.setitem(software_versions(), "cpu", "abacus")
    again = run_study(config, tmp_path / "again", jobs=1)
    moved = abs(again.replicates.rmsep / results.replicates.rmsep - 1)
    most = mixliu("replay", results.path, "--replicate", moved.argmax(), expect=1)
    assert "it also moves with the data's last digit" in most.stdout
    assert "both rows may be right" in most.stderr
    least = mixliu("replay", results.path, "--replicate", moved.argmin())
    assert "magnifies" not in least.stdout


def test_a_difference_is_blamed_on_the_cpu_only_if_that_has_changed(results, monkeypatch):
    exact, cpu = special.ndtri, software_versions()["cpu"]
    monkeypatch.setattr(special, "ndtri", lambda u: exact(u) * 1.001)
    command = ["replay", results.path, "--worst", "rmsep"]
    assert "nor the kind of CPU has changed" in mixliu(*command, expect=1).stderr
    monkeypatch.setitem(software_versions(), "cpu", "abacus")
    assert f"causes: cpu was {cpu} and is now abacus." in mixliu(*command, expect=1).stderr


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        (WhichRows(replicate=1), "choose a scenario"),
        (WhichRows(replicate=12, rho=0.9), "from 0 to 11"),
        (WhichRows(replicate=1, rho=0.8), "no such scenario"),
        (WhichRows(worst="sse_bta"), "Did you mean 'sse_beta'"),
        (WhichRows(worst="rmsep", method="ridge"), "The study has: ml em"),
        (WhichRows(), "--replicate R or --worst"),
    ],
)
def test_a_bad_selection_says_what_there_is(results, selection, message):
    with pytest.raises(InputError, match=message):
        replay(open_study(results.path), selection)


def test_data_that_have_moved_can_be_named(tmp_path):
    data = shutil.copy(ROOT / "examples/growth.csv", tmp_path)
    config = small(p=None, rho=None, data=data, covariates=["light", "warmth"], methods="ml")
    stored = open_study(run_study(config, tmp_path, jobs=1).path)
    Path(data).unlink()
    with pytest.raises(InputError, match="--data"):
        replay(stored, WhichRows(replicate=0))
    fits = replay(stored, WhichRows(replicate=0), data_path=ROOT / "examples/growth.csv").fits
    assert [fit.differing for fit in fits] == [[], [], []]


def test_saved_data_keep_a_covariate_that_is_called_like_another_column(tmp_path):
    data = pd.read_csv(ROOT / "examples/growth.csv").rename(columns={"light": "component"})
    data.to_csv(path := tmp_path / "data.csv", index=False)
    config = small(p=None, rho=None, data=str(path), covariates=["component", "warmth"])
    folder = run_study(config | {"methods": "ml"}, tmp_path, jobs=1, replicates=1).path
    mixliu("replay", folder, "--replicate", 0, "--save-data", saved := tmp_path / "saved.csv")
    assert [*pd.read_csv(saved)] == ["component", "warmth", "y", "component (2)"]


def test_a_listed_method_is_chosen_by_either_name(tmp_path):
    config = small(rho=0.9, methods=["ml", {"method": "ridge", "k": [1, 2]}], algorithms="em")
    stored = open_study(run_study(config, tmp_path, jobs=1, replicates=1).path)
    for name, ks in {"ridge": [1, 2], "ridge[k=2]": [2]}.items():
        assert [fit.row["k"][0] for fit in replay(stored, WhichRows(0, method=name)).fits] == ks


def test_a_replay_shows_what_each_kind_of_fit_estimates(tmp_path):
    methods = [{"method": "ml", "family": "t", "df": 4}, {"method": "lasso", "penalty": 0.5}]
    methods += [{"method": "ml", "random_intercept": True}]
    config = small(rho=0.9, methods=methods, algorithms="em", group_size=4, folds=0)
    folder = run_study(config, tmp_path, jobs=1, replicates=1).path
    heavy, sparse, mixed = mixliu("replay", folder, "--replicate", 0).stdout.split("bit for bit")[
        1:
    ]
    for shown, text in {"degrees of freedom 4": heavy, "λ 0.5": sparse, "τ²": mixed}.items():
        assert [shown in each for each in (heavy, sparse, mixed)].count(True) == 1
        assert shown in text
