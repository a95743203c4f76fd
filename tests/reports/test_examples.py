"""Each shipped example writes the table that it promises, and pdflatex sets it."""

import re

import pytest

from mixliu_cli.studies.config.shipped import shipped_config, shipped_names
from tests.conftest import mixliu
from tests.reports.typesetting import typeset

pytestmark = pytest.mark.slow

EXPECTED = {
    "liu": [r"$\rho$ & $k$, $d$ &", "$d$ for Liu", "0.99 & 0.1 &"],
    "algorithms": [
        r"$\sigma^{2}_{2}$ & 1 &",
        "{Bias}",
        "EM & CEM & SEM",
        "crossing",
        "begin at the true",
    ],
    "heavy_tails": ["(bias)", "at $x = 20$, $y = 100$", r"$\beta_{22}$ & $-1$ &", "{Trimmed}"],
    "power": ["reaches 0.8", r"$\beta_{21}$", "(0.8, 0.2) &"],
    "sparse": ["Adaptive lasso &", "SCAD &", "{Median}"],
    "ridge": ["GCV"],
    "robustness": ["TML & TEB", "rescaled to the true variance"],
    "choosing_J": ["choosing the true $J$"],
    "poisson": ["Poisson counts"],
}


def test_every_example_is_tried():
    assert {name for name in shipped_names() if "examples/" in name} == {
        f"examples/{name}" for name in EXPECTED
    }


@pytest.mark.parametrize("name", EXPECTED)
def test_an_example_writes_its_tables(name, tmp_path):
    config = shipped_config(name)
    done = mixliu("simulate", config, "--replicates", 2, "--jobs", 1, cwd=tmp_path)
    assert "left out" not in done.stderr
    (promised,) = re.findall(r"to (results/\S+)\.$", config.read_text(encoding="utf-8"), re.M)
    assert (tmp_path / promised).exists()
    files = sorted(tmp_path.glob(f"results/{name}/tables/*.tex"))
    latex = "".join(path.read_text(encoding="ascii") for path in files)
    assert [words for words in EXPECTED[name] if words not in latex] == []
    typeset(latex, tmp_path)
