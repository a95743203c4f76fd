"""Rows of a study that was never run, with whatever values a test needs."""

import numpy as np

from mixliu_cli.studies.storage.stored_study import Rows
from mixliu_cli.studies.study import Cell, Estimator, load_studies


def config_of(**keys):
    (study,) = load_studies([{"J": 2, "p": 4, "n": 60, "rho": 0.9} | keys])
    return study.config


def rows_of(config, scenario, estimator, **columns):
    """All the fits converged."""
    status = np.zeros(len(next(iter(columns.values()))))
    return Rows(Cell(config, scenario, Estimator(*estimator)), {"status": status} | columns)
