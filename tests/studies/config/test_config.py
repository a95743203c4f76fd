"""Configs as people write them."""

import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from mixliu_cli import InputError
from mixliu_cli.studies.config.reader import read_config
from mixliu_cli.studies.config.shipped import shipped_config, shipped_names
from tests.conftest import mixliu
from tests.small_studies import SMALL

PLAIN = "J: 2\np: 4\nn: 60\nrho: [0.9]\nreplicates: 1000\nmethods: [lt-hkp, lt-itr]\n"
TRUTH = "truth:\n  weights: {}\n  coefficients: {}\n  variances: {}\n"
LINES = [[1, 2, 3, 4, 5], [5, 4, 3, 2, 1]]


@pytest.fixture
def read(tmp_path):
    def read(text):
        path = tmp_path / "mine.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_config(path)

    return read


def test_defaults(read):
    config = read("J: 3\np: 2\nn: 60\nrho: 0.9\n")
    assert (config.name, config.protocol, config.folds, config.start) == (
        "mine",
        "standard",
        5,
        None,
    )
    assert [entry.name for entry in config.methods] == ["ml", "ridge", "lt-hkp", "lt-itr"]
    assert config.truths[0].variances == [0.25, 1, 0.09]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN + "tolerance: 1e-5\n",
        PLAIN.replace("1000", "1e3"),
        PLAIN.replace("[0.9]", ".9").replace("60", "[60]"),
        PLAIN.replace("[lt-hkp, lt-itr]", "[LT(HKP), Lt(ite)]") + "algorithms: [EM, CEM, Sem]",
        "---\n# ρ\n" + PLAIN + "protocol: Standard\nstart:\nname:\n...\n",
    ],
)
def test_other_ways_to_write_the_same_config(read, text):
    assert read(text) == read(PLAIN)


def test_a_start_may_borrow_from_the_truth(read):
    truth = TRUTH.format([0.5, 0.5], LINES, [1, 1]).replace("truth:", "truth: &t")
    config = read(PLAIN + truth + "start: {<<: *t, variances: [2, 3]}")
    assert (config.start.coefficients, config.start.variances) == (LINES, [2, 3])


def test_a_dict_may_hold_arrays_and_ranges():
    truth = {key: np.array(value) for key, value in SMALL["truth"].items()}
    given = SMALL | {"rho": np.array([0.5, 0.9]), "n": range(40, 41), "truth": truth}
    assert read_config(given) == read_config(SMALL)


def test_one_setting_can_be_overridden(read):
    config = read(PLAIN + "protocol: published\nsettings: {labels: matched}")
    assert config.overrides == {"labels": "matched"}
    assert config.settings.prediction == "random-component"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "replicate: 5", r"line 7: replicate: unknown key. Did you mean 'replicates'\?"),
        (PLAIN.replace("J:", "j:"), r"line 1: j: unknown key. Did you mean 'J'\?"),
        (PLAIN.replace("lt-itr", "rigde"), r"line 6: methods: .* Did you mean 'ridge'\?"),
        (PLAIN.replace("lt-itr", "OLS"), r"line 6: methods: .* Did you mean 'ml'\?"),
        (PLAIN + "intervals: [0.9, 0.95]", r"line 7: intervals: give one value here, not a list.$"),
        (PLAIN + "errors: {distribution: t, df: [3, 5]}", "df: .* list the whole block once"),
        (PLAIN + "start: [truth, random]", r"line 7: start: .* write {method: ml, start: \["),
        (PLAIN + "algorithms: [em, cme]", r"line 7: algorithms: .* Did you mean 'cem'\?"),
        (PLAIN + "settings:\n  lables: matched", r"line 8: settings.lables: .* 'labels'\?"),
        (PLAIN + "n: 100", "line 7: 'n' is also on line 3. Keep one"),
        (PLAIN + "truth:\n\tweights: 1", "line 8: .* tab .* Use spaces"),
        (PLAIN + TRUTH.format([0.5, 0.6], LINES, [1, 1]), "line 8: truth.weights: .* sum to 1.1"),
        (PLAIN + TRUTH.format([1], LINES, [1, 1]), "line 8: truth.weights: 1 given, but J is 2"),
        (PLAIN + TRUTH.format([0.5, 0.5], [[1], [2]], [1, 1]), "line 9: .* Give 5: the intercept"),
        (PLAIN + TRUTH.format([0.5, 0.5], LINES, [1, 0]), "line 10: truth.variances: .* above 0"),
        (PLAIN.replace("0.9", "0.9, 1"), "line 4: rho: '1' is out of range. .* below 1"),
        (PLAIN.replace("0.9", ".nan"), "line 4: rho: .* finite number"),
        (PLAIN.replace("0.9", "NaN"), "line 4: rho: .* finite number"),
        (PLAIN.replace("0.9", "0.9, .90"), "line 4: rho: .* twice"),
        (PLAIN.replace("60", "8"), "line 3: n: 8 rows are too few"),
        (PLAIN.replace("60", "13"), "line 3: n: 5 folds leave 10 of 13 rows"),
        (PLAIN.replace("60", "60, 100"), r"line 3: n: put a list in brackets: \[60, 100\]"),
        (PLAIN.replace("p: 4\n", ""), "p: missing"),
        (PLAIN.replace("lt-itr", "{name: ML, method: ridge}"), "line 6: .* 'ML' is taken"),
        (PLAIN + "folds: 1", "line 7: folds: use 0"),
        (PLAIN + "name: ../elsewhere", "line 7: name: .* no '/'"),
        (PLAIN + "name: ..", "line 7: name: "),
        (PLAIN.replace("n: 60\n", ""), "n: missing"),
        (PLAIN + "data: bone", "line 2: p: the 'data' file gives the covariates"),
        (PLAIN + "errors: {df: 5}", "line 7: errors.df: this goes with 'distribution: t'"),
        (PLAIN.replace("lt-itr", "{method: ml, k: 1}"), "line 6: methods.k: .*'ml' has no k"),
        (PLAIN.replace("lt-itr", "{name: ml, method: ridge}"), "line 6: .* 'ml' is taken"),
        (PLAIN.replace("1000", "1e12"), "line 5: replicates: .* at most 10,000,000"),
        (PLAIN.replace("60", "10000000"), "line 3: n: .* Lower n"),
        (PLAIN + "seed: !!python/object/apply:print [1]", "line 7: the tag .* is not allowed"),
        (PLAIN + "seed: " + "[" * 5000, "line 7: nested more than 20 deep"),
        (PLAIN + "seed: &a [*a]", r"line 7: \*a is not defined"),
        (PLAIN + "---\n" + PLAIN, "line 7: a second YAML document"),
        (PLAIN + "#" * 300_000, "mine.yaml"),
        ("", "a config is a block"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_config_is_refused_with_its_place_and_remedy(read, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(text)
    assert "mine.yaml" in str(refusal.value)


def test_aliases_cannot_multiply_without_limit(read):
    levels = [f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]" for i in range(1, 12)]
    with pytest.raises(InputError, match=r"line 6: over 50,000 values"):
        read("\n".join(["a0: &a0 x", *levels]))


_scalars = st.sampled_from([None, "", "x", "0", "1", "2", "-1", "0.5", "1e400", "t", "ml", "bone"])
_keys = st.sampled_from(["method", "name", "k", "weights", "coefficients", "variances", "labels"])
_values = st.recursive(_scalars, lambda v: st.lists(v, max_size=3) | st.dictionaries(_keys, v))


@pytest.mark.parametrize("key", read_config(SMALL).model_dump())
@given(value=_values)
@example(value={"coefficients": []})
def test_any_value_is_either_accepted_or_refused_in_words(key, value):
    with suppress(InputError):
        assert read_config(SMALL | {key: value}).scenarios[0].q >= 1


def test_shipped_configs_are_valid_and_their_names_differ():
    names = [read_config(shipped_config(name)).name for name in shipped_names()]
    assert len(set(names)) == len(names) >= 12


@pytest.mark.slow
def test_the_template_runs_with_its_suggestions_switched_on(tmp_path):
    _, rest = shipped_config("template").read_text(encoding="utf-8").split("\n\n", 1)
    text = re.sub(r"^( *)# ", r"\1", rest, flags=re.MULTILINE)
    (tmp_path / "all.yaml").write_text(text, encoding="utf-8")
    mixliu("simulate", "all.yaml", "--replicates", 2, "--jobs", 1, cwd=tmp_path)
    assert (tmp_path / "results/all/tables/mse.tex").exists()


def test_one_bad_config_stops_everything_with_exit_2(tmp_path):
    (tmp_path / "good.yaml").write_text(PLAIN)
    (tmp_path / "bad.yaml").write_text(PLAIN + "fold: 3")
    done = mixliu("simulate", "good.yaml", "bad.yaml", cwd=tmp_path, expect=2)
    assert done.stderr == "error: bad.yaml, line 7: fold: unknown key. Did you mean 'folds'?\n"
    assert not (tmp_path / "results").exists()
