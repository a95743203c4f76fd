"""`eb` keeps its promises on a few of the designs that were chosen to defeat it."""

import pytest

from benchmarks.adversarial import judge
from benchmarks.adversarial_designs import adversarial_designs

DESIGNS = {design.name: design for design in adversarial_designs()}


@pytest.mark.parametrize(
    "name",
    [
        "weak axis: 3 standard errors; normal, J = 1",
        "weak axis: 3 standard errors; single trials, J = 1",
        "weak axis: 5 standard errors; Poisson, J = 1",
        "uncentred terms: an interaction; normal, J = 1",
        "a small class: distant; normal, J = 2",
        "a small class: steep; normal, J = 2",
        "the paper's: J = 3, n = 60, ρ = 0.99",
    ],
)
def test_each_coefficient_is_covered_and_the_error_is_at_most_twice_mls(name):
    verdict = judge(DESIGNS[name], seed=1, replicates=200)
    assert verdict.holds, verdict
