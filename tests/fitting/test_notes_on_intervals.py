"""What `fit` says of `eb`'s intervals, which are not shrunk as its estimates are."""

import numpy as np
import pandas as pd

from tests.fitting.made_up import fit_json, saved

ONE_LINE = "--response y --components 1"


def one_slope_among(count, n, slope):
    """Its own noise is removed from the response, so least squares finds exactly `slope`."""
    random = np.random.default_rng(0)
    X, noise = random.normal(size=(n, count)), random.normal(size=n)
    design = np.column_stack([np.ones(n), X])
    if count < n:
        noise -= design @ np.linalg.lstsq(design, noise)[0]
    return pd.DataFrame(X).add_prefix("x").assign(y=slope * X[:, 0] + noise)


def test_an_estimate_outside_its_interval_is_named_and_no_limit_is_moved(tmp_path):
    data = one_slope_among(40, 200, slope=0.5)  # the 39 idle slopes teach the prior to shrink hard
    fit, ml = (fit_json(saved(data, tmp_path), f"{ONE_LINE} --method {m}") for m in ("eb", "ml"))
    lower, theirs = (each["intervals"]["lower"]["coefficients"][0][1] for each in (fit, ml))
    assert fit["coefficients"][0][1] < lower
    assert abs(lower - theirs) < 0.3 * ml["intervals"]["standard_error"]["coefficients"][0][1]
    assert "lies outside its interval for 'x0'" in fit["intervals_note"]
    assert "is no test" in fit["intervals_note"]
    assert "is no test" not in ml["intervals_note"]


def test_an_interval_that_the_rows_cannot_determine_is_said_to_rest_on_the_prior(tmp_path):
    for n, rests in ((12, True), (200, False)):
        fit = fit_json(saved(one_slope_among(20, n, slope=1), tmp_path), ONE_LINE)
        assert ("on the prior" in " ".join(fit["warnings"])) == rests
