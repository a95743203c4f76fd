import json

import numpy as np
import pandas as pd
import pytest
import yaml

from mixliu_cli.studies.config.reader import read_config
from mixliu_cli.studies.config.shipped import shipped_names
from tests.conftest import ROOT, mixliu
from tests.fitting.made_up import clinic, fit_json, saved

GROWTH = ROOT / "examples" / "growth.csv"


@pytest.mark.parametrize(
    ("arguments", "written", "shipped"),
    [
        ([], "study.yaml", "template.yaml"),
        (["j2_n60"], "j2_n60.yaml", "j2_n60.yaml"),
        (["standard/j2_n60"], "standard_j2_n60.yaml", "standard/j2_n60.yaml"),
        (["j3_n60", "--out", "new/mine.yaml"], "new/mine.yaml", "j3_n60.yaml"),
    ],
)
def test_a_shipped_config_is_copied(tmp_path, arguments, written, shipped):
    assert mixliu("init", *arguments, cwd=tmp_path).stdout.strip() == written
    assert (tmp_path / written).read_bytes() == (ROOT / "configs" / shipped).read_bytes()


def test_help_offers_every_shipped_config_and_the_folder_may_be_left_out(tmp_path):
    offered = mixliu("init", "--help").stdout.split()
    assert [name for name in shipped_names() if name not in offered] == []
    mixliu("init", "j3", cwd=tmp_path)
    assert (tmp_path / "j3.yaml").read_bytes() == (ROOT / "configs/eb/j3.yaml").read_bytes()


def test_an_unknown_name_gets_a_suggestion(tmp_path):
    assert "Did you mean 'j2_n60'?" in mixliu("init", "j2-n60", cwd=tmp_path, expect=2).stderr


def test_a_file_is_replaced_only_on_request(tmp_path):
    study = tmp_path / "study.yaml"
    study.write_text("my edits")
    assert "--overwrite" in mixliu("init", cwd=tmp_path, expect=2).stderr
    assert study.read_text() == "my edits"
    mixliu("init", "--overwrite", cwd=tmp_path)
    assert read_config(study).J == [2]


@pytest.fixture
def project(tmp_path):
    """A folder with data and a model of them, moved since the fit. YAML reads `no` as false."""
    folder = tmp_path / "before"
    folder.mkdir()
    pd.read_csv(GROWTH).rename(columns={"light": "no"}).to_csv(folder / "my data.csv", index=False)
    fit = ("--response", "height", "--covariates", "no,water,soil", "--components", 2)
    mixliu("fit", "my data.csv", *fit, "--save", "models/model.json", cwd=folder)
    return folder.rename(tmp_path / "after")


def test_a_model_becomes_the_truth_of_a_study_that_runs(project):
    mixliu("init", "--from", "models/model.json", "--out", "studies/mine.yaml", cwd=project)
    config = read_config(project / "studies" / "mine.yaml")
    model = json.loads((project / "models" / "model.json").read_text())
    assert all(getattr(config.truths[0], key) == model[key] for key in ("weights", "coefficients"))
    assert (config.n, config.covariates, config.response) == ([200], ["no", "water", "soil"], None)

    mixliu("simulate", "studies/mine.yaml", "--replicates", 4, "--jobs", 1, cwd=project)
    replicates = pd.read_parquet(project / "results" / "mine" / "replicates")
    assert replicates.sse_pi.median() < 0.01


@pytest.mark.parametrize(
    "line",
    [
        "--response noisy --family t --df 4 --equal-variances",
        "--response falls --family poisson --exposure days --weights-on age",
        "--response passed --family binomial --trials tests --groups patient",
    ],
)
def test_the_study_of_any_family_recovers_the_fit(line, tmp_path):
    line += " --covariates log(dose) --components 2 --starts 20"
    fit = fit_json(saved(clinic(), tmp_path), line, "--save", tmp_path / "model.json")
    mixliu("init", "--from", "model.json", cwd=tmp_path)
    config = yaml.safe_load((tmp_path / "study.yaml").read_text(encoding="utf-8"))
    small = {"methods": ["ml"], "algorithms": ["em"], "folds": 0, "replicates": 20, "starts": 8}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(config | small), encoding="utf-8")
    mixliu("simulate", "study.yaml", "--jobs", 1, cwd=tmp_path)

    rows = pd.read_parquet(tmp_path / "results" / "study" / "replicates")
    slopes = np.mean([np.stack(row)[:, 1] for row in rows.coefficients], axis=0)
    assert slopes == pytest.approx(np.array(fit["coefficients"])[:, 1], abs=0.12)
    if fit["variances"]:
        assert np.stack(rows.variances).mean(axis=0) == pytest.approx(fit["variances"], rel=0.15)


def test_the_study_reads_the_sheet_factors_and_missing_codes_of_the_fit(tmp_path):
    data = clinic().assign(ward=[1, 2, 3] * 80)
    data.loc[0, "dose"] = -99
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        data[:50].to_excel(book, sheet_name="pilot", index=False)
        data.to_excel(book, sheet_name="main", index=False)
    line = "--response level --covariates dose,ward --factors ward --missing -99 --sheet main"
    fit_json(tmp_path / "book.xlsx", f"{line} --components 1", "--save", tmp_path / "model.json")
    mixliu("init", "--from", "model.json", cwd=tmp_path)
    config = read_config(tmp_path / "study.yaml")
    assert (config.sheet, config.factors, config.missing) == ("main", ["ward"], ["-99"])
    assert config.n == [239]
    assert mixliu("predict", "model.json", "book.xlsx", cwd=tmp_path).stdout.count("\n") == 240


def test_the_data_must_be_there_and_cannot_be_overwritten(project):
    arguments = ("init", "--from", "models/model.json")
    refusal = mixliu(*arguments, "--out", "my data.csv", "--overwrite", cwd=project, expect=2)
    assert "would overwrite" in refusal.stderr

    (project / "my data.csv").unlink()
    assert "my data.csv, which is not there" in mixliu(*arguments, cwd=project, expect=2).stderr
    assert not (project / "study.yaml").exists()


def test_a_pilot_fit_leads_to_a_sample_size(tmp_path):
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    line = "--response y --components 1 --method ml"
    fit = fit_json(saved({"x": x, "y": x / 2 + noise}, tmp_path), line, "--save", tmp_path / "m")
    mixliu("init", "--from", "m", "--n", "15,30,45,90", cwd=tmp_path)
    mixliu("simulate", "study.yaml", "--jobs", 1, cwd=tmp_path)
    advice = (tmp_path / "study.yaml").read_text(encoding="utf-8").splitlines()[1]
    command = advice.replace("DIR", "results/study").split()[2:]
    slope = mixliu(*command, cwd=tmp_path).stdout.partition("β₁")[2].split()
    effect = fit["coefficients"][0][1] * x.std() / np.sqrt(fit["variances"][0])
    assert float(slope[1]) == pytest.approx((2.8 / effect) ** 2 + 4, rel=0.2)


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        ("--response falls --family negbin", {"family", "dispersion"}),
        ("--response level --groups patient --random-intercept", {"group_sd", "random_intercept"}),
        ("--response log(days) --robust", {"log_response", "robust"}),
        ("--response noisy --trim 0.1", {"trim"}),
    ],
)
def test_the_study_repeats_the_model_and_the_options_of_the_fit(line, keys, tmp_path):
    line += " --covariates dose,age --components 1"
    fit_json(saved(clinic(), tmp_path), line, "--save", tmp_path / "model.json")
    said = mixliu("init", "--from", "model.json", "--n", "40,80", cwd=tmp_path).stderr
    assert keys <= yaml.safe_load((tmp_path / "study.yaml").read_text(encoding="utf-8")).keys()
    assert ("'age' will vary within a group" in said) == ("group_sd" in keys)
    mixliu("simulate", "study.yaml", "--replicates", 2, "--jobs", 1, cwd=tmp_path)


def test_no_name_can_end_a_comment_or_be_changed(tmp_path):
    data = pd.read_csv(GROWTH).assign(soil=["a", "b\u2028seed: 9"] * 100)
    path, model = saved(data, tmp_path, "at 9\u202f\u202f.csv"), tmp_path / "model.json"
    fit_json(path, "--response height --covariates light,soil --components 1", "--save", model)
    model.write_text(model.read_text("utf-8").replace("b seed", "b\\u2028seed"), "utf-8")
    mixliu("init", "--from", model, cwd=tmp_path)
    config = read_config(tmp_path / "study.yaml")
    assert (config.seed, config.data.endswith(path.name)) == (1, True)


def study_from(data, line, tmp_path):
    fit = fit_json(saved(data, tmp_path), line, "--save", tmp_path / "model.json")
    done = mixliu("init", "--from", "model.json", "--out", "study.yaml", cwd=tmp_path)
    return fit, yaml.safe_load((tmp_path / "study.yaml").read_bytes()), done.stderr


def test_the_1_of_the_intercept_is_not_looked_for_among_the_cells(tmp_path):
    y = np.random.default_rng(0).normal(size=40)
    data = pd.DataFrame({"y": y, "smoker": ["y", "n"] * 20, "visit": [1, 2, 3, 4] * 10})
    fit, study, said = study_from(data, "--response y --covariates 1 --components 1", tmp_path)
    assert (fit["n"], study["n"], "skipped" in said) == (40, 40, False)


def test_a_study_without_groups_keeps_their_variance_and_says_so(tmp_path):
    random, group = np.random.default_rng(0), np.arange(240) // 4
    data = pd.DataFrame({"id": group, "x": random.normal(size=240), "age": group % 7})
    data["y"] = 12 * (group % 2) + random.normal(size=60)[group] + random.normal(size=240) / 3
    line = "--response y --covariates x --groups id --random-intercept --weights-on age"
    fit, study, said = study_from(data, f"{line} --components 2 --starts 20", tmp_path)
    total = np.add(fit["variances"], fit["group_variances"])
    np.testing.assert_allclose(study["truth"]["variances"], total)
    assert "This study has no groups" in said


def test_a_given_penalty_gets_an_entry(tmp_path):
    line = "--response height --components 1 --method scad --penalty 0.1"
    _, study, _ = study_from(pd.read_csv(GROWTH), line, tmp_path)
    assert study["methods"][-1] == {"name": "as-fitted", "method": "scad", "penalty": 0.1}
