"""One sample's search: the best maxima of real data, and the account of the other starts."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

from mixliu_cli import run_study
from mixliu_cli.engine import FAMILIES, ONE_DATA_SET, Grade, Model, Samples
from mixliu_cli.engine.streams import key_for
from tests.engine.samples import (
    ML,
    TIGHT,
    named,
    solve,
)

followed = partial(solve, follow_all_starts=True)


def one_sample(columns, response, seed=0, **extras):
    design = np.column_stack([np.ones(len(response)), *columns])
    extras = {name: np.asarray(values)[None] for name, values in extras.items()}
    return Samples(design[None], np.asarray(response, float)[None], key_for(seed), **extras)


@pytest.mark.parametrize(("J", "best"), [(2, -2789.06), (3, -2738.07)])
@pytest.mark.parametrize("seed", range(3))
def test_chick_weights_have_a_narrow_component(reference_data, J, best, seed):
    chicks = pd.read_csv(reference_data / "chickweight.csv")
    sample = one_sample([chicks.Time], chicks.weight, seed)
    found = followed(sample, Model(J), ML, TIGHT, starts=ONE_DATA_SET.starts)
    assert found.grades == Grade.SOUND
    assert found.fits.log_likelihood[0] == pytest.approx(best, abs=0.01)
    assert 10 < found.search.reached < found.search.followed == ONE_DATA_SET.starts


@pytest.mark.parametrize("seed", range(5))
def test_a_skewed_covariate_does_not_hide_a_steep_line(reference_data, seed):
    firms = pd.read_csv(reference_data / "patent.csv")
    sample = one_sample([firms.RDS], firms.lgRD, seed)
    found = followed(sample, Model(2), ML, TIGHT, starts=ONE_DATA_SET.starts)
    assert found.fits.log_likelihood[0] > -143.96


FLEXMIX = {
    "fabric": lambda d: one_sample([d.log_length], d.Faults),
    "patent": lambda d: one_sample([d.lgRD], d.Patents),
    "patent_gated": lambda d: one_sample([d.lgRD], d.Patents, weight_design=np.c_[d.RDS**0, d.RDS]),
    "trypanosome": lambda d: one_sample([d.log_dose - d.log_dose.mean()], d.Dead),
    "betablocker": lambda d: one_sample(
        [d.Treatment == "Treated"], d.Deaths, exposure=1.0 * d.Total, groups=d.Center - 1
    ),
    "npreg_grouped": lambda d: one_sample([d.x, d.x2], d.yn, groups=d.id1 - 1),
}


@pytest.mark.parametrize("name", FLEXMIX)
def test_it_reaches_what_flexmix_does(reference_data, name):
    theirs = json.loads((reference_data / "flexmix_fits.json").read_text(encoding="utf-8"))[name]
    sample = FLEXMIX[name](pd.read_csv(reference_data / theirs["file"]))
    found = followed(sample, Model(theirs["J"], family=FAMILIES[theirs["family"]]), ML, TIGHT)
    assert found.grades == Grade.SOUND
    assert found.fits.log_likelihood[0] > theirs["loglik"] - 0.01


@pytest.mark.parametrize("method", ["ml", "eb"])
def test_a_maximum_that_comes_close_is_reported(method):
    """Three level lines and two components: the middle one can join either neighbour."""
    noise = np.random.default_rng(0).normal(size=40)
    response = np.concatenate([noise - 10, np.r_[noise[:20], -noise[:20]], 10.1 - noise])
    found = followed(one_sample([], response), Model(2), (named(method), "em"), TIGHT, starts=200)
    (rival,) = found.search.others
    other = found.scaling.restore(rival.fit)
    lost = found.fits.log_likelihood[0] - other.log_likelihood[0]
    assert 0.1 < rival.gap == pytest.approx(lost, abs=1e-3 if method == "ml" else 0.3)
    assert found.fits.coefficients.sum() == pytest.approx(-other.coefficients.sum(), abs=0.5)
    assert 0 < rival.starts <= 200 - found.search.reached


def test_starts_that_rose_higher_and_collapsed_are_counted():
    rng = np.random.default_rng(0)
    x = rng.normal(size=120)
    response = np.where(np.arange(120) < 50, 0.0, 2 + x + rng.normal(size=120))
    found = followed(one_sample([x], response), Model(2), ML, starts=100)
    assert found.search.collapsed > 50 or found.grades == Grade.FAILED
    clean = followed(one_sample([x], response + rng.normal(0, 0.3, 120)), Model(2), ML, starts=100)
    assert clean.search.collapsed < 5 < clean.search.reached


def test_starts_that_rose_higher_on_a_few_points_are_counted():
    rng = np.random.default_rng(0)
    x, response = rng.normal(size=(2, 30))
    response[:5] = 3 + x[:5] + 1e-4 * rng.normal(size=5)
    found = followed(one_sample([x], response), Model(2), ML, starts=300)
    assert found.grades == Grade.SOUND
    assert found.search.spurious > 0


def test_under_cauchy_errors_the_search_seldom_ends_below_the_fit_from_the_truth(tmp_path):
    config = {
        **{"J": 2, "p": 2, "rho": 0, "n": 200, "replicates": 200, "folds": 0, "algorithms": "em"},
        "truth": {"weights": [0.25, 0.75], "coefficients": [[0, 1, 1], [0, -1, -1]]},
        "errors": {"distribution": "t", "df": 1},
        "family": "t",
        "equal_variances": True,
        "methods": ["ml", {"name": "told", "method": "ml", "start": "truth"}],
    }
    rows = run_study(config, tmp_path, jobs=1).replicates
    reached = rows.pivot(index="replicate", columns="method", values="log_likelihood")
    assert (reached.ml < reached.told - 0.01).mean() <= 0.02
