"""What a fitter may ask for, and what it may report."""

import numpy as np
import pytest

from mixliu_cli import InputError
from tests.small_studies import SMALL


def returning(extra, asks="start"):
    return f"import numpy as np\ndef mine(X, y, J, rng, {asks}):\n    return dict(start, {extra})"


def test_a_fitter_gets_the_start_as_its_own_copy(sprint):
    source = "def mine(X, y, J, start):\n    start.coefficients[0, 0] += 1\n    return start"
    rows = sprint(source, settings={"labels": "as-fitted"}, standardize=True).replicates
    expected = np.array(SMALL["start"]["coefficients"]) + np.eye(2, 3) * [1, 0, 0]
    np.testing.assert_array_equal([np.stack(own) for own in rows.coefficients], [expected] * 4)


def test_a_default_of_the_fitters_own_stands(sprint):
    source = """
def mine(X, y, J, seed, start=3, groups=4, family="mine"):
    fit = {"weights": [0.5, 0.5], "coefficients": X[:2], "variances": [start, groups]}
    return fit | {"same": family == "mine", "draw": seed.random()}
"""
    rows = sprint(source).replicates
    assert set(np.concatenate(rows.variances)) == {3, 4}
    assert set(rows.same) == {1}
    assert rows.draw.nunique() == 4


def test_a_fitter_gets_what_the_family_needs_and_counts_need_no_variances(sprint):
    source = """
def mine(X, y, J, family, trials, groups, exposure, start):
    right = family == "binomial" and exposure is None and start is None
    numbers = {"right": right, "most": trials.max(), "units": len(set(groups))}
    return {"weights": [0.5, 0.5], "coefficients": 0 * X[:2], **numbers}
"""
    design = {"family": "binomial", "trials": 7, "group_size": 4, "truth": None, "start": None}
    rows = sprint(source, **design).replicates
    assert set(zip(rows.right, rows.most, rows.units, strict=True)) == {(1, 7, 10)}
    assert np.isfinite(rows.log_likelihood).all()


@pytest.mark.parametrize(
    ("extra", "status"),
    [
        ("converged=True", "converged"),
        ("converged=False", "iteration limit"),
        ("converged=np.False_, status='converged'", "iteration limit"),
        ("status='Collapsed_variance'", "collapsed variance"),
        ("status='unheard of'", "iteration limit"),
        ("weights_lower=[0, 0]", "plugin error"),
        ("weights_lower=[1, 1], weights_upper=[0, 0]", "plugin error"),
    ],
)
def test_the_status_is_the_fitters(sprint, extra, status):
    assert set(sprint(returning(extra)).replicates.status) == {status}


def test_a_fitter_that_gives_up_needs_no_estimates(sprint):
    rows = sprint("def mine(X, y, J): return {'status': 'singular', 'iterations': 3}").replicates
    assert set(zip(rows.status, rows.iterations, strict=True)) == {("singular", 3)}
    assert rows.sse_beta.isna().all()


def test_its_numbers_become_measures_and_the_rest_is_not_dropped_silently(sprint, caplog):
    source = returning("iterations=9, kept=2.5, sse_beta=-1, labels=y")
    results = sprint(source, methods=["ml", "mine"])
    own = results.replicates.query("method == 'mine'")
    assert set(zip(own.iterations, own.kept, own.own_sse_beta, strict=True)) == {(9, 2.5, -1)}
    assert (own.sse_beta > 0).all()
    assert results.summary.query("method == 'mine' and measure == 'kept'")["mean"].item() == 2.5
    assert caplog.text.count("returns 'labels', which is not stored") == 1


def test_its_intervals_follow_their_components_and_get_a_coverage(sprint):
    source = """
def mine(X, y, J, start, level):
    lines = start.coefficients[::-1]
    fit = {"weights": [0.5, 0.5], "coefficients": lines, "variances": [1, 1]}
    return fit | {"coefficients_lower": lines - [[1], [2]], "coefficients_upper": lines + level}
"""
    results = sprint(source, intervals=0.75, standardize=True)
    table = results.parameters.query("parameter == 'coefficient'")
    assert table.groupby("component").width.mean().tolist() == [2.75, 1.75]
    assert set(table.coverage) == {1}


def test_its_numbers_keep_their_names_unless_the_study_needs_them(sprint):
    source = returning("trim=0.3, group_variances=2")
    assert set(sprint(source).replicates.trim) == {0.3}
    with pytest.raises(InputError, match="a plug-in's numbers are in the column 'trim'"):
        sprint(source, trim=[0, 0.1])
    rivals = ["mine", {"method": "ml", "random_intercept": True}]
    rows = sprint(source, out="other", methods=rivals, group_size=4).replicates
    assert set(rows.own_group_variances.dropna()) == {2}


def test_a_fitter_gets_what_its_entry_describes(sprint):
    source = """
def mine(X, y, J, family, df):
    fit = {"weights": [1 / J] * J, "coefficients": X[:J], "variances": [1] * J}
    return fit | {"heavy": (family, df) == ("t", 4), "rows": len(y), "largest": y.max()}
"""
    methods = [
        {"method": "mine", "family": "t", "df": 4, "fitted_J": 1},
        {"method": "mine", "trim": 0.2},
    ]
    found = sprint(
        source, methods=methods, start=None, outliers={"share": 0.05, "y": 999}
    ).replicates
    heavy, trimmed = (found[found.trim == share] for share in (0, 0.2))
    assert set(zip(heavy.heavy, heavy.chosen_J, heavy.rows, strict=True)) == {(1, 1, 40)}
    assert not trimmed.heavy.any()
    assert (trimmed.rows <= 38).all()
    assert (trimmed.largest < 999).all()
