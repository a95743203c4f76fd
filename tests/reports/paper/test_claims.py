"""Each claim's rule, on made-up results in which the claim is true, false or true in places."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mixliu_cli.engine import ALGORITHMS, Samples
from mixliu_cli.engine.selection import bic
from mixliu_cli.engine.streams import key_for
from mixliu_cli.files.bone import fetch_bone
from mixliu_cli.reports.paper.claims import (
    CLAIMS,
    CONTRADICTED,
    HOLDS,
    IN_PART,
    NOT_JUDGED,
    NOT_SHOWN,
    CaseCounts,
    Verdict,
    bone_text,
    bone_verdict,
    choose_components,
    judge_bone_claim,
    judge_claim,
    preferred_J,
)
from mixliu_cli.studies.config.entries import PAPER_METHODS
from mixliu_cli.studies.measures import MEASURES, PAPER_MEASURES
from mixliu_cli.studies.statistics.ranking import rank_rows
from mixliu_cli.studies.study import Estimator
from tests.studies.statistics.made_up_rows import config_of, rows_of

TWELVE = [Estimator(method, algorithm) for method in PAPER_METHODS for algorithm in ALGORITHMS]
ERRORS = np.random.default_rng(0).lognormal(size=200)
SSES = ["sse_beta", "sse_pi", "sse_sigma2"]


def world(measures, favoured, factors, estimators=TWELVE):
    """All estimators err alike, but that the favoured ones' errors are scaled, at each ρ."""
    config, designs = config_of(rho=[*factors], methods=[*PAPER_METHODS, "eb"]), []
    for scenario in config.scenarios:
        designs.append([])
        for estimator in estimators:
            scale = factors[scenario.rho] if favoured(*estimator) else 1
            values = {m: ERRORS * scale ** (m in measures) for m in PAPER_MEASURES}
            designs[-1].append(rows_of(config, scenario, estimator, **values))
    return rank_rows(config, {name: MEASURES[name] for name in PAPER_MEASURES}, designs)


def verdict(number, ranking, study="j2_n60"):
    return judge_claim(CLAIMS[number - 1], {study: ranking})


FAVOURED = {
    1: (["sse_pi"], lambda method, _: method == "ml"),
    2: (["sse_beta"], lambda method, _: method != "ml"),
    3: (["sse_beta"], lambda method, _: method.startswith("lt")),
    4: (["sse_sigma2"], lambda method, _: method == "lt-hkp"),
    5: (SSES, lambda *estimator: estimator == ("lt-hkp", "cem")),
}


@pytest.mark.parametrize("number", FAVOURED)
def test_a_claim_of_being_better_follows_the_results(number):
    assert verdict(number, world(*FAVOURED[number], {0.9: 0.3})).word == HOLDS

    false = verdict(number, world(*FAVOURED[number], {0.9: 3}))
    assert (false.word, false.overall.against) == (CONTRADICTED, false.overall.cases)

    assert verdict(number, world(*FAVOURED[number], {0.9: 1, 0.99: 0.3})).word == IN_PART


@pytest.mark.parametrize(
    ("factors", "word"),
    [
        ({0.88: 1, 0.9: 1, 0.95: 1, 0.99: 0.3}, NOT_SHOWN),
        ({0.9: 3, 0.95: 3, 0.99: 0.3}, CONTRADICTED),
    ],
)
def test_one_good_slice_does_not_carry_a_claim(factors, word):
    found = verdict(4, world(*FAVOURED[4], factors))
    assert found.slices["ρ = 0.99"] == CaseCounts(6, 0, 0, pytest.approx(0.3))
    assert found.word == word


@given(st.tuples(*[st.integers(0, 400)] * 3))
def test_no_claim_holds_with_more_cases_against_it_than_for_it(counts):
    fewer, neither, more = min(counts[::2]), counts[1], max(counts[::2])
    assert Verdict(CaseCounts(fewer, neither, more, 1.0), [], {}).word not in (HOLDS, IN_PART)


def test_a_verdicts_sentence_gives_the_size_of_the_effect():
    found = verdict(4, world(*FAVOURED[4], {0.9: 0.2, 0.95: 0.3, 0.99: 0.8}))
    assert found.text == (
        "holds (18 of 18 cases for, 0 against, 0 neither). "
        "LT(HKP)'s error in σ² is typically 0.30 times (0.20 to 0.80) that of LT(ITR)."
    )
    assert "0.004 times" in verdict(2, world(*FAVOURED[2], {0.9: 0.004})).text


def test_a_tie_is_neither_for_nor_against():
    tied = verdict(1, world(*FAVOURED[1], {0.9: 1}))
    assert (tied.word, tied.overall) == (NOT_SHOWN, CaseCounts(0, 18, 0, 1.0))


def test_a_slight_gain_is_not_a_marked_one():
    slight = verdict(2, world(*FAVOURED[2], {0.9: 0.6}))
    assert (slight.word, slight.overall.neither) == (NOT_SHOWN, 9)


def test_the_recommendation_falls_to_a_better_method():
    ranking = world(["sse_beta"], lambda method, _: method == "ridge", {0.9: 0.5})
    assert verdict(5, ranking).slices["first of the twelve"] == CaseCounts(0, 0, 2, 2.0)


def test_being_unbeaten_among_equals_is_no_recommendation():
    assert verdict(5, world(*FAVOURED[5], {0.9: 1})).overall == CaseCounts(0, 14, 0, 1.0)


@pytest.mark.parametrize(
    ("factor", "word"), [(1.04, HOLDS), (1.06, CONTRADICTED), (0.9, CONTRADICTED)]
)
def test_one_estimator_can_break_the_sameness_of_rmsep(factor, word):
    ranking = world(["rmsep"], lambda *estimator: estimator == TWELVE[4], {0.9: factor})
    assert verdict(6, ranking).word == word


def test_other_methods_have_no_say():
    ranking = world(PAPER_MEASURES, lambda m, _: m == "eb", {0.9: 0.1}, [*TWELVE, ("eb", "em")])
    assert verdict(6, ranking).word == HOLDS
    assert verdict(5, ranking).overall.against == 0


def test_a_claim_without_cases_is_not_judged():
    assert verdict(1, world(*FAVOURED[1], {0.9: 0.3}), "bone_n60").word == NOT_JUDGED
    only_ml = world(*FAVOURED[1], {0.9: 1}, TWELVE[:3])
    assert {verdict(claim.number, only_ml).word for claim in CLAIMS} == {NOT_JUDGED}


@pytest.mark.parametrize(
    ("counts", "word"),
    [
        ((90, 10, 0), HOLDS),
        ((89, 11, 0), IN_PART),
        ((30, 60, 0), IN_PART),
        ((29, 61, 0), NOT_SHOWN),
        ((60, 0, 30), IN_PART),
        ((60, 0, 31), NOT_SHOWN),
        ((41, 30, 49), CONTRADICTED),
        ((14, 162, 4), NOT_SHOWN),
        ((0, 91, 9), NOT_SHOWN),
        ((30, 40, 30), NOT_SHOWN),
        ((0, 90, 10), CONTRADICTED),
    ],
)
def test_the_thresholds_of_a_verdict(counts, word):
    assert Verdict(CaseCounts(*counts, 1.0), [], {}).word == word


@pytest.mark.parametrize(("lines", "word"), [(1, CONTRADICTED), (2, HOLDS), (3, CONTRADICTED)])
def test_the_bone_claim_follows_the_number_of_lines(lines, word):
    generator = np.random.default_rng(3)
    x = generator.uniform(1, 2, size=(150, 1))
    y = x[:, 0] * 5 * (1 + np.arange(150) % lines) + generator.normal(0, 0.3, 150)
    choice = choose_components(Samples(x[None], y[None], key_for(0, "fit")))
    assert (preferred_J(choice), bone_verdict(choice)) == (lines, word)
    assert re.fullmatch(rf"{word}\. BIC prefers {lines} \w+, by [\d.]+ over .*", bone_text(choice))


def test_the_bone_claim_agrees_with_mixtools(reference_data, tmp_path, monkeypatch):
    monkeypatch.setenv("MIXLIU_CACHE", str(tmp_path))
    fetch_bone(str(reference_data / "bone_nhanes3.csv"))
    best = json.loads((reference_data / "mixtools_fits.json").read_text())["bone"]["best_of_200"]
    choice = judge_bone_claim()
    assert bic(choice.candidates[0])[0] == pytest.approx(best["1"]["bic"])
    assert preferred_J(choice) == int(min(best, key=lambda J: best[J]["bic"]))
    # mixliu finds a higher maximum with two lines than mixtools did, so SciPy scores that fit.
    women, two = pd.read_csv(reference_data / "bone_nhanes3.csv"), choice.candidates[1].fits
    means = women[["arm_cm", "buttock_cm"]].to_numpy() @ two.coefficients[0].T
    densities = stats.norm.pdf(women[["femur_bmd"]], means, np.sqrt(two.variances[0]))
    gap = -2 * np.log(densities @ two.weights[0]).sum() + 7 * np.log(182) - best["1"]["bic"]
    assert 0 < gap <= best["2"]["bic"] - best["1"]["bic"]
    assert bone_text(choice).endswith(f"prefers 1 component, by {gap:.1f} over 2 components.")


def test_the_bone_claim_never_downloads(tmp_path, monkeypatch):
    monkeypatch.setenv("MIXLIU_CACHE", str(tmp_path))
    monkeypatch.setattr(
        "mixliu_cli.files.bone._download_rows", lambda _: pytest.fail("began a download")
    )
    assert judge_bone_claim() is None
    (tmp_path / "bone_nhanes3.csv").write_text("damaged")
    assert judge_bone_claim() is None
