"""Functions that are handed to `run_study` themselves, as from a notebook."""

import linecache
import threading
from functools import partial

import pytest

from mixliu_cli import InputError, run_study
from tests.small_studies import assert_same_rows, read_rows, small

CELL = """
import numpy as np
from scipy.stats import norm
SIZES = {"k": np.array([1.0]), "tags": {"a", "b"}}
class Scale:
    def of(self, x): return 3 * x
def _k(times=2): return times * Scale().of(SIZES["k"][0])
def my_rule(step): return _k() + norm.rvs() ** 2 + np.random.uniform()
def unrelated(): return 8
"""


def run_cell(text, name="<cell>"):
    """Define functions as a notebook does, in no file and no module that a worker could import."""
    linecache.cache["<cell>"] = (len(text), None, text.splitlines(keepends=True), "<cell>")
    exec(compile(text, name, "exec"), names := {"__name__": "__main__"})
    return names["my_rule"]


@pytest.fixture
def study(tmp_path):
    def study(plugins, out="", jobs=1, replicates=2):
        config = small(methods="my_rule", folds=0, algorithms="em", replicates=replicates)
        return run_study(config, tmp_path / out, plugins=plugins, jobs=jobs)

    return study


@pytest.mark.slow
def test_workers_give_the_rows_of_this_process(study):
    here, there = (study([run_cell(CELL)], str(jobs), jobs) for jobs in (1, 2))
    assert "plugin error" not in {*here.replicates.status}
    assert_same_rows(read_rows(there.path), read_rows(here.path))


@pytest.mark.parametrize("name", ["<cell>", "<no source>"])
def test_an_edit_to_anything_that_it_uses_is_noticed(study, name):
    study(run_cell(CELL, name))
    study(run_cell("# a remark\n" + CELL.replace("8", "9"), name), replicates=3)
    for edit in [("() + norm", "() - norm"), ("[1.0]", "[1.5]"), ("3 *", "4 *"), ("s=2", "s=5")]:
        with pytest.raises(InputError, match="plug-in code was edited"):
            study(run_cell(CELL.replace(*edit), name))


def test_the_code_that_runs_counts_and_not_the_text_that_has_replaced_it(study):
    old, new = run_cell(CELL), run_cell(CELL.replace("3 *", "4 *"))
    study(old)
    with pytest.raises(InputError, match="plug-in code was edited"):
        study(new)


def test_a_function_that_cannot_be_pickled_runs_in_this_process_only(study):
    lock = threading.Lock()

    def my_rule(step):
        with lock:
            return 1.0

    assert len(study([my_rule]).replicates) == 4
    with pytest.raises(InputError, match=r"'my_rule' uses something that cannot be sent.*jobs=1"):
        study([my_rule], "workers", jobs=2)


@pytest.mark.parametrize("given", [lambda step: 1, partial(max, 1), 3])
def test_what_has_no_name_is_refused(study, given):
    with pytest.raises(InputError, match=r"plugins: .*[Gg]ive"):
        study([given])
