"""Fits of mixtures of regressions: arrays in, arrays out. Start at `analysis.py` and `fit.py`.

The engine fits many data sets at once. Such a set of data sets is a *batch*, and the first axis of
nearly every array runs over it. Shapes are written with these letters:

    B  samples (data sets) in the batch, or fits, of which there is usually one for each sample
    n  rows of a sample
    J  components of the mixture
    q  coefficients of a component, with the intercept; the paper calls this p
    r  coefficients of the model for the mixing weights, where these depend on covariates

`methods.py` gives each estimator's mathematics, and `em.py` that of EM, CEM and SEM.
"""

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
