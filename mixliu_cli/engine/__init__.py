"""Fits of mixtures of regressions: arrays in, arrays out. Start at `analysis.py` and `fit.py`."""

from mixliu_cli.engine.analysis import CRITERIA, DEFAULT_CRITERION, ONE_DATA_SET, STUDY, Analysis
from mixliu_cli.engine.degeneracy import Grade
from mixliu_cli.engine.em import ALGORITHMS, Algorithm, Rules
from mixliu_cli.engine.estimation import Solution, Solver
from mixliu_cli.engine.families import FAMILIES, GAUSSIAN, Components, Family
from mixliu_cli.engine.kernels.state import Status
from mixliu_cli.engine.methods import METHODS, Method
from mixliu_cli.engine.parameters import BLOCKS, Fits, Mixtures, Model, Parameters
from mixliu_cli.engine.samples import Booleans, Floats, Integers, Samples
from mixliu_cli.engine.uncertainty.results import EstimationError, Intervals, Uncertainty
