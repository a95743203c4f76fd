"""Wording decides nothing: another title, caption or column name changes only the words."""

import io

import numpy as np
import pandas as pd
import pytest

from mixliu_cli.engine import METHODS
from mixliu_cli.engine.analysis import MOST_ITERATIONS
from mixliu_cli.errors import InputError
from mixliu_cli.files.dataset import build_dataset
from mixliu_cli.files.roles import Roles
from mixliu_cli.files.table import table_from_frame
from mixliu_cli.studies.config.scenario import FACTORS
from mixliu_cli.studies.measures import MEASURES
from mixliu_cli.studies.study import load_studies
from mixliu_cli.words import speaking_to
from tests.conftest import mixliu
from tests.fitting.made_up import saved, two_lines
from tests.small_studies import write_config

DESIGN = {"methods": ["ml", "ridge", "lasso"], "algorithms": ["em"], "replicates": 6}


def summarised_study(folder):
    folder.mkdir()
    mixliu("simulate", write_config(folder, **DESIGN), "--out", folder, "--jobs", 1)
    mixliu("summarize", folder / "small")
    return folder / "small"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return summarised_study(tmp_path_factory.mktemp("wording") / "usual")


def test_other_titles_give_the_same_rows_statistics_and_files(study, tmp_path, monkeypatch):
    for number, each in enumerate([*MEASURES.values(), *FACTORS.values()]):
        monkeypatch.setitem(vars(each), "title", f"Thing {number}")
    for number, method in enumerate(METHODS.values()):
        monkeypatch.setattr(method, "description", f"way {number}")
    reworded = summarised_study(tmp_path / "reworded")

    assert "thing" in mixliu("table", reworded).stdout.casefold()
    assert {path.name for path in reworded.iterdir()} == {path.name for path in study.iterdir()}
    for name in ("summary.csv", "summary_extra.csv", "summary_parameters.csv"):
        assert (reworded / name).read_text() == (study / name).read_text()
    for measure in ("sse_beta", "sse_pi", "rmsep"):
        usual, other = (
            pd.read_csv(
                io.StringIO(mixliu("table", at, "--measure", measure, "--format", "csv").stdout)
            )
            for at in (study, reworded)
        )
        np.testing.assert_array_equal(usual.select_dtypes("number"), other.select_dtypes("number"))


@pytest.mark.parametrize("caption", ["Errors.", "An attempt to replicate Table 1."])
def test_any_caption_of_the_users_gets_the_number_of_replicates(study, caption):
    words = mixliu("table", study, "--caption", caption).stdout.split()
    assert "Each value is from 6 replicates." in " ".join(words)


@pytest.mark.parametrize("interface", ["command", "python", "config"])
def test_a_frame_with_a_gap_is_refused_whoever_is_spoken_to(interface):
    frame = pd.DataFrame({"y": [1.0, 2, 3, 5], "x": [0.0, np.nan, 1, 4]})
    with speaking_to(interface), pytest.raises(InputError, match="missing values"):
        build_dataset(table_from_frame(frame), Roles("y"))


def test_commas_in_a_few_names_do_not_make_them_too_many_to_list():
    names = ["a" + ",b" * 30, "c" + ",d" * 30]
    table = table_from_frame(pd.DataFrame([[1, 2]], columns=names))
    with pytest.raises(InputError, match="Choose from"):
        table.column("weight")


def test_a_name_that_only_looks_made_of_options_is_the_users_own(tmp_path):
    methods = [{"method": "ridge", "k": 1}, {"method": "ridge", "k": 2, "name": "ridge with k=big"}]
    (study,) = load_studies([write_config(tmp_path, methods=methods)])
    assert [entry.is_named_after_options for entry in study.config.methods] == [True, False]


def test_a_covariate_named_like_a_weights_coefficient_keeps_its_own_line(tmp_path):
    covariates, y = two_lines()
    frame = pd.DataFrame(covariates, columns=["x", "weight: x"]).assign(y=y)
    line = "--response y --components 2 --weights-on x"
    lines = mixliu("fit", saved(frame, tmp_path), *line.split()).stdout.splitlines()
    labels = [text.strip().split("  ")[0] for text in lines]
    # The covariate is in each component and in their difference. Component 1 has no log odds.
    assert (labels.count("weight: x"), labels.count("component weight: x")) == (3, 1)


def test_a_config_has_the_engines_limit_on_iterations(tmp_path):
    (study,) = load_studies([write_config(tmp_path, max_iterations=MOST_ITERATIONS)])
    assert study.config.max_iterations == MOST_ITERATIONS
    with pytest.raises(InputError, match="max_iterations"):
        load_studies([write_config(tmp_path, max_iterations=MOST_ITERATIONS + 1)])
