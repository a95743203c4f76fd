"""Small data sets, and short ways to fit them."""

import json

import numpy as np
import pandas as pd

from benchmarks.one_population import CLEAR_MIXTURES, ONE_POPULATION, TRIALS, Draws
from mixliu_cli.engine import ONE_DATA_SET, Analysis, Samples
from mixliu_cli.files.dataset import Dataset
from mixliu_cli.files.encoding import Encoding
from mixliu_cli.files.terms import Term
from mixliu_cli.fitting.findings import Request, analyse
from tests.conftest import ROOT, mixliu


def two_lines(n=120, weight=0.7):
    """Collinear covariates, and a response from two well-separated regressions."""
    random = np.random.default_rng(0)
    covariates = random.normal(size=(n, 1)) + 0.3 * random.normal(size=(n, 2))
    first = np.arange(n) < weight * n
    mean = np.where(first, 10 + covariates @ [2, 1], -10 - covariates @ [1, 1])
    return covariates, mean + random.normal(size=n)


def clinic():
    """Patients of two kinds, with four visits each and a response of every family."""
    return pd.read_csv(ROOT / "examples" / "clinic.csv")


def dataset_of(covariates, response, intercept=True, **per_row):
    terms = tuple(Term(f"x{i + 1}") for i in range(covariates.shape[1]))
    encoding = Encoding("y", terms, intercept=intercept)
    return Dataset(covariates, response, encoding, np.arange(len(covariates)), **per_row)


def one_sample(covariates, response=None, **per_row) -> Samples:
    return dataset_of(covariates, response, **per_row).as_sample()


def analysed(covariates, response, J=2, method="ml", request=None, intercept=True, **options):
    """All that `fit` finds, with the options of `Analysis.of`."""
    analysis = Analysis.of(ONE_DATA_SET, method, np.ravel(J).tolist(), **options)
    return analyse(dataset_of(covariates, response, intercept), analysis, request or Request())


def fitted(covariates, response, J=2, method="ml", seed=0, **options):
    """The fit alone, without intervals or checks."""
    request = Request(seed, intervals=False, checks=False)
    return analysed(covariates, response, J, method, request, **options).solution


def saved(frame, folder, name="data.csv"):
    pd.DataFrame(frame).to_csv(folder / name, index=False, encoding="utf-8")
    return folder / name


def case_as_file(name, folder):
    """Save a sample of one of the benchmark's cases, and give the options that fit it."""
    case = (ONE_POPULATION | CLEAR_MIXTURES)[name]
    draws = Draws(np.random.default_rng(0), *case.size or [400])
    data = pd.DataFrame(draws.X).add_prefix("x").assign(y=case.response(draws), id=draws.groups)
    line = "--response y --components 2 --starts 10 --tolerance 1e-4"
    for key, value in ({"covariates": data.columns[:-2]} | case.settings).items():
        line += f" --{key.replace('_', '-')} {'' if value is True else ','.join(np.ravel(value))}"
    line += " --groups id" if case.grouped else ""
    return saved(data, folder), line + (f" --trials {TRIALS}" if "binomial" in line else "")


def fit_json(path, line, *more):
    """`mixliu fit --json`, with the options written as on a command line."""
    printed = mixliu("fit", path, *line.split(), *more, "--json").stdout
    return json.loads(printed, parse_constant=_refuse)


def _refuse(constant):
    raise ValueError(f"{constant} is not JSON")
