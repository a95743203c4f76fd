"""The kernels check no index. Here they are compiled with checks, and every variant is run."""

import os
import subprocess
import sys
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from mixliu_cli.engine import ALGORITHMS, METHODS, Model, Rules, arrangement, em
from mixliu_cli.engine.uncertainty.intervals import assess
from mixliu_cli.plugins.rules import UserRule
from tests.conftest import ROOT
from tests.engine.samples import (
    ALL_FAMILIES,
    EB,
    ML,
    PUBLISHED,
    estimate,
    make_family_samples,
    make_samples,
    named,
    solve,
)

BRIEFLY = Rules(max_iterations=2)
ESTIMATORS = [(named(name), "em") for name in METHODS] + [
    *((named("lt-itr", pilot="ml"), algorithm) for algorithm in ALGORITHMS),
    (UserRule(lambda step: (np.full(len(step.gram), step.size), 0)), "em"),
]


def run_every_variant():
    arrangement.GROUPS_IN_LANES_FROM = 400  # so that small groups span lanes too
    shapes = [(13, 1, 1), (66, 2, 2), (67, 3, 3), (403, 1, 2), (401, 3, 3)]  # n, J and q
    for family, (n, J, q), extra in product(ALL_FAMILIES, shapes, ["", "groups", "gated", "trim"]):
        samples, model, start = make_family_samples(family, 2, n, J, 3 if extra == "groups" else 1)
        samples = replace(samples, design=samples.design[:, :, :q])
        start = replace(start, coefficients=start.coefficients[:, :, :q])
        if extra == "gated":
            samples = replace(samples, weight_design=samples.design[:, :, :2])
        trim = 0.1 if extra == "trim" and samples.groups is None else 0.0
        estimate(
            samples, replace(model, df=None, trim=trim), ESTIMATORS, BRIEFLY, start=start, starts=1
        )
    for n, J, q in shapes:
        samples, _ = make_samples(9, n, J, q - 1)
        estimate(samples, Model(J), ESTIMATORS, replace(PUBLISHED, max_iterations=2), starts=2)
        assert assess(solve(samples[:1], Model(J), EB)).method == "posterior"
    # Strips and their tiles end differently for each remainder of q.
    for q in range(10, 18):
        samples, start = make_samples(9, 131, 2, q - 1)
        for rows in (samples, replace(samples, frequencies=np.ones((9, 131)))):
            estimate(rows, Model(2), [(named("lt-itr"), "sem")], BRIEFLY, start=start)


def overrun_a_buffer():
    make = em._scratch
    em._scratch = lambda q: make(q)._replace(vectors=em.lane_zeros(4, max(q - 1, 0)))
    solve(make_samples()[0], Model(2), ML)


@pytest.mark.slow
def test_no_kernel_reads_or_writes_outside_its_arrays():
    variables = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0"}
    command = [sys.executable, "-m", "tests.engine.test_bounds"]
    done = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    run_every_variant()
    with pytest.raises(IndexError):  # which shows that the checks are on
        overrun_a_buffer()
