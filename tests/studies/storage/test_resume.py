"""Extending a study, and refusing to mix designs."""

import json
import shutil

import pytest

from mixliu_cli import InputError, load_results, run_study
from mixliu_cli.studies import study as study_module
from tests.conftest import ROOT, mixliu
from tests.small_studies import (
    SMALL,
    assert_same_rows,
    parquet_files,
    read_rows,
    small,
    write_config,
)

pytestmark = pytest.mark.slow


def run(out, overwrite=False, **changes):
    return run_study(small(**changes), out, jobs=1, overwrite=overwrite)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in parquet_files(folder)}


@pytest.mark.parametrize("start", [SMALL["start"], None], ids=["given start", "searched"])
@pytest.mark.parametrize("protocol", ["standard", "published"])
def test_a_study_grown_piece_by_piece_equals_one_run_whole(tmp_path, protocol, start):
    whole = {"n": [40, 31], "methods": ["ml", "lt-itr", "eb"], "algorithms": ["em", "sem"]}
    whole |= {
        "protocol": protocol,
        "start": start,
        "starts": 4,
        "replicates": 12,
        "rho": [0.5, 0.9],
    }
    piece = whole | {"n": 31, "rho": 0.9, "replicates": 1, "methods": "lt-itr", "algorithms": "sem"}
    before = {}
    for key in ("seed", "replicates", "methods", "rho", "algorithms", "n"):
        piece[key] = whole.get(key)
        folder = run(tmp_path / "grown", **piece).path
        assert before.items() < stamps(folder).items()
        before = stamps(folder)
    assert_same_rows(read_rows(folder), read_rows(run(tmp_path / "whole", **whole).path))


def test_another_seed_gives_other_numbers(tmp_path):
    first, second = (run(tmp_path / str(seed), seed=seed).replicates for seed in (1, 2))
    assert set(first.sse_beta).isdisjoint(second.sse_beta)


def test_a_smaller_request_loses_nothing_and_says_so(tmp_path):
    before = stamps(run(tmp_path).path)
    results = run(tmp_path, replicates=5, rho=0.9)
    assert set(results.summary.replicates) == {5}
    assert "also keeps 228 rows" in repr(results)
    assert stamps(run(tmp_path).path) == before


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"protocol": "published"}, "protocol"),
        ({"settings": {"labels": "as-fitted"}}, "settings.labels"),
        ({"truth": SMALL["truth"] | {"variances": [1, 2]}}, "truth.variances"),
        ({"start": None}, "start"),
        ({"folds": 4}, "folds"),
        ({"tolerance": 1e-3}, "tolerance"),
        ({"errors": "t"}, "errors.distribution"),
        ({"methods": [{"name": "mine", "method": "ridge", "k": 2}]}, "methods.mine.k"),
    ],
)
def test_a_changed_design_is_refused_until_overwritten(tmp_path, change, field):
    base = {"methods": [{"name": "mine", "method": "ridge", "k": 1}]}
    folder = run(tmp_path, **base).path
    run(tmp_path, methods="ml")  # the variant is remembered even while it is not asked for
    (folder / "notes.txt").write_text("mine")
    before = stamps(folder)
    with pytest.raises(InputError, match=f"{field}.*--overwrite"):
        run(tmp_path, **base | change)
    assert stamps(folder) == before
    run(tmp_path, overwrite=True, **base | change)
    assert_same_rows(read_rows(folder), read_rows(run(tmp_path / "new", **base | change).path))
    assert (folder / "notes.txt").exists()


def test_another_numerical_version_is_refused(tmp_path, monkeypatch):
    run(tmp_path)
    monkeypatch.setattr(study_module, "NUMERICAL_VERSION", -1)
    with pytest.raises(InputError, match="numerical version"):
        run(tmp_path)


def test_changed_data_are_refused_but_a_moved_file_is_not(tmp_path):
    text = "a,b,y\n" + "".join(f"{i},{i * i % 7},{i * 3 % 11}\n" for i in range(30))

    def run_on(name, text):
        (tmp_path / name).write_text(text)
        data = {"data": str(tmp_path / name), "response": "y", "covariates": ["a", "b"]}
        return run(tmp_path, p=None, rho=None, **data)

    assert stamps(run_on("one.csv", text).path) == stamps(run_on("two.csv", text).path)
    with pytest.raises(InputError, match=r"data was .*contents"):
        run_on("one.csv", text + "1,2,3\n")


def test_a_changed_comment_is_no_change_but_a_seed_flag_is(tmp_path):
    config = write_config(tmp_path)
    mixliu("simulate", config, "--out", tmp_path, "--jobs", 1)
    config.write_text("# a remark\n" + config.read_text())
    assert "nothing left" in mixliu("simulate", config, "--out", tmp_path).stderr
    assert "seed" in mixliu("simulate", config, "--out", tmp_path, "--seed", 9, expect=2).stderr


def flip_a_bit(content, place):
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: flip_a_bit(content, 2000),
        lambda content: flip_a_bit(content, content.rindex(b'"seed": 1') + 8),
    ],
    ids=["empty", "cut short", "a bit of the data", "a bit of the footer"],
)
def test_a_damaged_file_is_named_left_out_and_recomputed(tmp_path, caplog, damage):
    folder = run(tmp_path).path
    expected, victim = read_rows(folder), parquet_files(folder)[0]
    victim.write_bytes(damage(victim.read_bytes()))
    assert "partial: 144 of 288 rows" in repr(load_results(folder))
    assert victim.name in caplog.text
    assert not run(tmp_path).partial
    assert_same_rows(read_rows(folder), expected)


def test_no_row_is_counted_twice(tmp_path):
    folder = run(tmp_path).path
    expected = read_rows(folder)
    shutil.copy(parquet_files(folder)[0], folder / "replicates/copy.parquet")
    for path in parquet_files(run(tmp_path / "other", replicates=5).path):
        shutil.copy(path, folder / "replicates")
    assert set(load_results(folder).summary.replicates) == {12}
    assert_same_rows(read_rows(run(tmp_path).path), expected)


def test_a_file_of_another_design_is_never_summarized(tmp_path):
    folder = run(tmp_path).path
    shutil.copy(parquet_files(run(tmp_path / "other", seed=2, n=50).path)[0], folder / "replicates")
    with pytest.raises(InputError, match=r"mixes designs: in n50.*seed"):
        load_results(folder)


def test_a_later_format_is_refused_and_left_alone(tmp_path):
    record = run(tmp_path).path / "study.json"
    record.write_text(later := json.dumps(json.loads(record.read_text()) | {"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade mixliu"):
        run(tmp_path)
    assert record.read_text() == later


def test_results_of_format_version_1_open_whole():
    results = load_results(ROOT / "tests/released/format_1/study")
    assert not results.partial
    assert len(results.replicates) == 24
    assert results.config["seed"] == 1
    first = results.replicates.iloc[0]
    truth = results.config["truth"]["coefficients"]
    errors = [sum((line - true) ** 2) for line, true in zip(first.coefficients, truth, strict=True)]
    assert first.sse_beta == pytest.approx(sum(errors))


def test_a_dry_run_estimates_and_writes_nothing(tmp_path):
    done = mixliu("simulate", write_config(tmp_path), "--dry-run", cwd=tmp_path)
    assert "288 rows to compute" in done.stdout
    assert "MB of disk" in done.stdout
    assert not (tmp_path / "results").exists()
