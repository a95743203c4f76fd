"""mixliu deletes or replaces only what it wrote."""

import json
import os
from pathlib import Path

import pytest

from mixliu_cli import InputError
from mixliu_cli.files import receipts
from mixliu_cli.files.atomic import check_writable
from mixliu_cli.files.receipts import publish, withdraw


def visible(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and ".mixliu" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in paths}


def test_a_group_takes_the_place_of_its_last_version_and_of_nothing_else(tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    publish(tmp_path, "other", {"c": "c"})
    publish(tmp_path, "group", {"a": "1", "figures/b": b"1"})
    publish(tmp_path, "group", {"a": "2"})
    assert visible(tmp_path) == {"a": "2", "c": "c", "mine.txt": "mine"}
    withdraw(tmp_path)
    assert visible(tmp_path) == {"mine.txt": "mine"}


def test_a_strangers_file_stops_the_whole_group(tmp_path):
    (tmp_path / "ranks.csv").write_text("mine")
    with pytest.raises(InputError, match=r"ranks\.csv is in the way"):
        publish(tmp_path, "ranking", {"pairs.csv": "1", "ranks.csv": "1"})
    assert visible(tmp_path) == {"ranks.csv": "mine"}


def test_every_edited_version_is_kept(tmp_path, caplog):
    publish(tmp_path, "group", {"a.tex": "1"})
    (tmp_path / "a.tex").write_text("first edit")
    publish(tmp_path, "group", {"a.tex": "2"})
    (tmp_path / "a.tex").write_text("second edit")
    withdraw(tmp_path)
    kept = {"set-aside/a.tex": "first edit", "set-aside/a-2.tex": "second edit"}
    assert visible(tmp_path) == kept
    assert "a.tex" in caplog.text


@pytest.mark.parametrize("writes", range(4))
def test_a_kill_between_any_two_writes_leaves_nothing_unaccounted(tmp_path, monkeypatch, writes):
    publish(tmp_path, "group", {"a": "1", "gone": "1"})
    write, allowed = receipts.write_atomically, iter(range(writes))

    def write_or_die(path, content):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        write(path, content)

    monkeypatch.setattr(receipts, "write_atomically", write_or_die)
    with pytest.raises(KeyboardInterrupt):
        publish(tmp_path, "group", {"a": "2", "b": "2"})
    withdraw(tmp_path)
    assert visible(tmp_path) == {}


def test_only_reports_that_show_the_study_are_withdrawn_from_above(tmp_path):
    publish(tmp_path, "report", {"page": "1"}, [tmp_path / "deep/a"])
    publish(tmp_path, "comparison", {"cells": "1"}, [tmp_path / "b"])
    withdraw(tmp_path / "deep/a")
    assert visible(tmp_path) == {"cells": "1"}


@pytest.mark.parametrize("name", ["../mine", "..\\mine", "{}/mine"])
def test_a_receipt_cannot_reach_outside_its_folder(tmp_path, name):
    publish(tmp_path / "study", "group", {"a": "same"})
    (tmp_path / "mine").write_text("same")
    path = tmp_path / "study/.mixliu/group.json"
    receipt = json.loads(path.read_text())
    receipt["checksums"][name.format(tmp_path)] = receipt["checksums"]["a"]
    path.write_text(json.dumps(receipt))
    withdraw(tmp_path / "study")
    assert (tmp_path / "mine").exists()


@pytest.mark.parametrize("action", [withdraw, lambda f: publish(f, "group", {"summary.csv": "2"})])
def test_a_file_that_windows_holds_open_is_named(tmp_path, monkeypatch, action):
    publish(tmp_path, "group", {"summary.csv": "1"})

    def refusing(call):
        def refuse(*paths, **options):
            if Path(paths[-1]).name == "summary.csv":
                raise PermissionError(13, "Access is denied")
            return call(*paths, **options)

        return refuse

    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    with pytest.raises(OSError, match=r"such as Excel.*summary\.csv"):
        action(tmp_path)
    assert visible(tmp_path) == {"summary.csv": "1"}


@pytest.mark.parametrize("name", ["", "file/below", "file/far/below", "x" * 300])
def test_a_path_that_cannot_be_written_is_refused_beforehand(tmp_path, name):
    (tmp_path / "file").touch()
    check_writable(tmp_path / "new/folders/file")
    with pytest.raises(InputError, match="cannot write"):
        check_writable(tmp_path / name)


def test_text_in_pieces_is_written_whole_or_not_at_all(tmp_path):
    def cut_short():
        yield "3"
        raise MemoryError

    publish(tmp_path, "group", {"a": iter("12")})
    with pytest.raises(MemoryError):
        publish(tmp_path, "group", {"a": cut_short()})
    assert visible(tmp_path) == {"a": "12"}
    withdraw(tmp_path)
    assert visible(tmp_path) == {}  # it would be set aside, had it another checksum
