"""What a run says of its progress."""

import logging
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixliu_cli.studies.running import runner
from mixliu_cli.studies.storage.batches import cut_into_batches, gaps
from mixliu_cli.studies.study import load_studies
from tests.small_studies import small


def batches_of(**changes):
    (study,) = load_studies([small(**changes)])
    return cut_into_batches(study, gaps(study, []))


def test_batches_are_even_and_each_scenarios_come_in_order():
    batches = batches_of(replicates=520)
    for rho in (0.5, 0.9):
        found = [batch.replicates for batch in batches if batch.scenario.rho == rho]
        assert found == [range(173), range(173, 346), range(346, 520)]


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize(("replicates", "rhos"), [(10_000, 1), (200, 60)])
def test_the_time_to_go_is_true_despite_compiling_and_unequal_scenarios(
    monkeypatch, caplog, workers, replicates, rhos
):
    """On a made-up clock, workers start in 30 s, and a batch takes as many seconds as n / 40."""
    batches = batches_of(n=[40, 80, 200], rho=np.linspace(0, 0.9, rhos), replicates=replicates)
    free, ends = [30.0] * workers, []
    for batch in batches:
        free[np.argmin(free)] = end = min(free) + batch.scenario.n / 40
        ends.append((end, batch))

    clock = [0.0]
    monkeypatch.setattr(runner, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(runner, "LATER_LINES", 15)
    monkeypatch.setattr(runner, "duration", lambda seconds: f"{seconds + clock[0]:.1f}")
    caplog.set_level(logging.INFO, "mixliu_cli")
    progress = runner.ProgressReport("small", batches, workers)
    for clock[0], batch in sorted(ends, key=lambda pair: pair[0]):
        progress.count(batch)
    assert re.fullmatch(r"small: \d% of [\d,]+ rows\.", caplog.messages[0])
    foretold = [*map(float, re.findall(r"about (\S+) to go", caplog.text))]
    assert len(foretold) >= 3
    np.testing.assert_allclose(foretold, clock[0], rtol=0.25)


@pytest.mark.parametrize(("seconds", "text"), [(3.14, "3.1 s"), (95, "95 s"), (1226, "20 min")])
def test_a_time_is_written_roughly(seconds, text):
    assert runner.duration(seconds) == text


@given(st.integers(1, 3000), st.data())
def test_a_run_that_joins_another_cuts_the_same_batches(replicates, data):
    (study,) = load_studies([small(replicates=replicates)])
    first = cut_into_batches(study, gaps(study, []))
    stored = data.draw(st.sets(st.sampled_from(first)))
    assert {*cut_into_batches(study, gaps(study, stored))} == {*first} - stored
