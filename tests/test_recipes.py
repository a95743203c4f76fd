"""The lists that the recipes of docs/architecture.md extend by hand are complete."""

import re

import pytest

from mixliu_cli import MixtureRegression
from mixliu_cli.engine import METHODS
from mixliu_cli.engine.families import FAMILIES
from mixliu_cli.fitting.single_regression import ALL_LAWS
from mixliu_cli.studies.config.entries import MethodEntry
from mixliu_cli.studies.config.scenario import FIT_FACTORS
from mixliu_cli.studies.measures import OPTIONAL_MEASURES
from tests.conftest import mixliu

CHOICES = pytest.mark.parametrize(("option", "names"), [("method", METHODS), ("family", FAMILIES)])


@CHOICES
def test_the_help_of_fit_names_every_choice(option, names):
    text = re.sub(r"-\n +", "-", mixliu("fit", "--help").stdout)
    (described,) = re.findall(rf"\n  --{option} (.*?)\n  -", text, re.DOTALL)
    assert {*names} <= {*re.findall(r"[\w-]+", described)}


@CHOICES
def test_the_estimators_docstring_names_every_choice(option, names):
    (listed,) = re.findall(rf"{option} : {{(.*?)}}", MixtureRegression.__doc__, re.DOTALL)
    assert {*re.findall(r'"(.*?)"', listed)} == {*names}


def test_every_family_has_a_single_regression_to_be_compared_with():
    assert {*FAMILIES} <= {law.family for law in ALL_LAWS}


def test_a_methods_entry_can_set_every_factor_of_the_fit():
    assert {*FIT_FACTORS} <= {*MethodEntry.model_fields}


def test_optional_measures_need_no_column_of_their_own():
    assert all(each.derive and not each.score for each in OPTIONAL_MEASURES.values())
