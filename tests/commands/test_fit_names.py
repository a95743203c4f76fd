"""Users' names stay text in a picture, and stay apart from the names of parameters."""

from unittest import mock

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text

from mixliu_cli.reports.fit import as_plot
from tests.conftest import mixliu
from tests.fitting.made_up import fit_json, saved, two_lines

X, Y = two_lines()
QUICK = "--method ml --starts 5 --no-checks"


def test_dollars_and_backslashes_are_drawn_as_they_are(tmp_path):
    response, factor, levels = "cost_$_per_$", r"_$\frac$", [r"$\a$", "_b"]
    data = saved({response: Y, factor: np.resize(levels, len(Y))}, tmp_path)
    options = ("--response", response, "--covariates", factor, "--components", 1, *QUICK.split())
    with (
        matplotlib.rc_context({"text.usetex": True}),
        mock.patch.object(as_plot, "figure_bytes", wraps=as_plot.figure_bytes) as saving,
    ):
        mixliu("fit", data, *options, "--plot", tmp_path / "fit.svg")
    texts = {text.get_text() for text in saving.call_args.args[0].findobj(Text)}
    assert texts >= {response, factor, *levels}


@pytest.mark.parametrize(
    ("names", "more", "own"),
    [
        (["weight", "variance"], "", ["component weight", "component variance"]),
        (["weight", "component weight"], "", ["component component weight", "variance"]),
        (["(intercept)", "Weight"], "", ["(intercept) (2)", "weight"]),
        (["x", "weight: x"], "--weights-on x", ["mean weight", "component weight: x"]),
    ],
)
def test_no_covariate_shares_a_label_with_another_parameter(tmp_path, names, more, own):
    data = saved(dict(zip(names, X.T, strict=True)) | {"y": Y}, tmp_path)
    line = f"--response y --components 2 {QUICK} {more}"
    labels = fit_json(data, line, "--covariates", ",".join(names))["covariance"]["names"]
    assert len(set(labels)) == len(labels)
    assert set(labels) >= {f"1: {name}" for name in names + own}
