"""Telling whether a config is one of the paper's."""

import pytest

from mixliu_cli.reports.paper.studies import STUDIES, departure, paper_config, resembled_studies
from mixliu_cli.studies.config.reader import read_config
from tests.reports.shipped_studies import shipped

AS_DESCRIBED = {"J": 2, "p": 4, "n": 60, "rho": [0.88, 0.9, 0.95, 0.97, 0.99]}


@pytest.mark.parametrize("name", [name for names in STUDIES.values() for name in names])
def test_the_shipped_configs_are_the_papers(name):
    config = read_config(shipped(name.replace("standard_", "standard/")))
    assert (config.name, config.scenarios) == (name, paper_config(name).scenarios)
    assert departure(config, name) is None
    assert resembled_studies(config) == [name.removeprefix("standard_")]


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        ({}, ["j2_n60"]),
        ({"rho": 0.9, "methods": ["ml", "eb"], "start": "truth", "folds": 0}, ["j2_n60"]),
        ({"n": [60, 100, 200]}, ["j2_n60", "j2_n100"]),
        ({"J": 3, "p": 2, "n": 100}, ["j3_n100"]),
        ({"n": 61}, []),
        ({"p": 3}, []),
        ({"rho": 0.5}, []),
        ({"sigma": 2}, []),
        ({"sigma": [1, 2]}, []),
        ({"errors": "laplace"}, []),
        ({"methods": "eb"}, []),
        ({"truth": {"coefficients": [[1] * 5, [2] * 5]}}, []),
    ],
)
def test_the_papers_design_is_known_under_any_name(changes, names):
    assert resembled_studies(read_config(AS_DESCRIBED | changes)) == names


@pytest.mark.parametrize(
    ("changes", "ending"),
    [
        ({"seed": 5, "replicates": 9, "rho": 0.5, "folds": 0, "intervals": 0.9}, None),
        ({"methods": ["ml", {"name": "mine", "method": "ridge", "k": 1}]}, None),
        ({"methods": [{"method": "ml", "algorithms": "em"}]}, None),
        ({"methods": [{"name": "ml", "method": "ml", "start": "truth"}]}, "in 'methods'"),
        ({"start": "search", "sigma": 2}, "in 'sigma' and 'start'"),
        ({"folds": 10}, "in 'folds'"),
        ({"standardize": True}, "in 'standardize'"),
        ({"protocol": "standard"}, "under the standard protocol"),
        ({"settings": {"prediction": "mean"}}, "with prediction: mean"),
    ],
)
def test_a_change_that_bears_on_the_numbers_is_named(changes, ending):
    said = departure(read_config(shipped("j2_n60", **changes)), "j2_n60")
    assert said.endswith(ending) if ending else said is None
