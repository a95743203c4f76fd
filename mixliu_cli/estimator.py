"""`MixtureRegression`, a scikit-learn estimator that makes the fits of `mixliu fit`."""

import inspect
import warnings
from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import r2_score
from sklearn.pipeline import Pipeline
from sklearn.utils import check_random_state, column_or_1d
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.validation import check_is_fitted, validate_data

from mixliu_cli.engine import BLOCKS, DEFAULT_CRITERION, ONE_DATA_SET, Analysis, Samples, Status
from mixliu_cli.engine.selection import aic, bic, icl
from mixliu_cli.engine.uncertainty.prediction import prediction_interval
from mixliu_cli.errors import InputError
from mixliu_cli.fitting.findings import Findings, Request, analyse, check_level
from mixliu_cli.fitting.frames import as_pandas, encode_frame, has_column, match_frame
from mixliu_cli.fitting.mixture import Mixture
from mixliu_cli.method_options import METHOD_OPTIONS, taking_method_options
from mixliu_cli.older_formats import upgrade_pickle
from mixliu_cli.reports.fit.as_text import format_summary, warnings_below
from mixliu_cli.words import speaking_to

_PER_ROW = ("exposure", "trials", "groups", "row_weights")
_SAME_IN_AN_ANALYSIS = (
    *("algorithm", "criterion", "family", "random_intercept", "df", "equal_variances"),
    *("standardize", "trim", "robust", *METHOD_OPTIONS),
)


def _scorer_routing() -> MetadataRequest:
    request = MetadataRequest(owner="MixtureRegression.log_likelihood")
    for name in _PER_ROW:
        request.score.add_request(param=name, alias=True)
    return request


class PrintedText(str):
    """A string that an interactive prompt or a notebook shows without quotes or escapes."""

    def __repr__(self) -> str:
        return str(self)


class MixtureRegression(RegressorMixin, BaseEstimator):
    """A mixture of regressions, for collinear covariates.

    Parameters
    ----------
    n_components : int, or several to choose among
        The number of regressions, J.
    method : {"eb", "ml", "ridge", "lt-hkp", "lt-itr", "liu", "kibria-lukman",
              "lasso", "adaptive-lasso", "scad"}
    algorithm : {"em", "cem", "sem"}
        "eb" has only "em".
    fit_intercept : bool
    standardize : bool
        Shrink on standardised data, so that units and origins do not matter. False gives the
        paper's raw-scale shrinkage. Either way, the results are in the data's units.
    {method_options}
    n_starts : int
    tol : float or None
        Stop when the log-likelihood changes by less than this. None is 1e-13 for each row.
    max_iter : int or None
        None allows 50,000 iterations, or fewer for SEM and for more than 10,000 rows.
    random_state : int, RandomState or None
        An integer gives the fit of ``mixliu fit --seed``.
    family : {"gaussian", "t", "poisson", "binomial", "negbin"}
    df : float or None
        The degrees of freedom of t components. None estimates them.
    equal_variances : bool
    covariates, weights_on, factors : list of str or None
        As the options of ``mixliu fit``: columns of X, or terms such as "log(x)", "x^2" and
        "a:b". An array's columns are called x0, x1, ... By default each column is a covariate,
        and `covariates=[]` fits intercepts alone.
    criterion : {"evidence", "bic", "aic", "icl", "lrt"}
        What chooses among several `n_components`.
    intervals : bool
    level : float
    random_intercept : bool
        Give each of `fit`'s groups a normal intercept within its component.
    robust : bool
        Take the intervals from the sandwich, clustered where there are groups.
    log_response : bool
        Fit the regressions to log y. Predictions and likelihoods are still those of y.
    trim : float
        Fit without this share of the least likely rows, and then take back those that fit.
    checks : bool
        Warn where the data contradict the model, or one population fits them as well.

    Attributes
    ----------
    weights_, intercept_, variances_, k_, d_ : ndarray of shape (n_components,)
        The heaviest component comes first.
    coef_ : ndarray of shape (n_components, n_features)
    n_components_ : int
    df_, penalty_ : float or None
    dispersions_, group_variances_ : ndarray of shape (n_components,) or None
    trimmed_rows_ : ndarray
        The positions, from 0, of the rows that `trim` leaves out.
    entropy_ : float
        1 if every row's component is certain, and 0 if the rows tell nothing of theirs.
    classification_ : ndarray of shape (n_components, n_components)
        For the rows or groups assigned to each component, the mean probability of each.
    differences_ : list of dict, or None
        Each coefficient's difference in each pair of `components`, with its interval.
    covariance_ : dict or None
        The covariance `matrix` of all estimates, and the `names` of its rows.
    one_population_ : object or None
        The best single regression: its `model`, its `bic`, and whether it is `better`.
    weight_coefficients_ : ndarray of shape (n_components, 1 + len(weights_on)) or None
        Of the multinomial logit, the intercept first. The first component's are 0.
    intervals_ : Intervals or None
        Its `standard_error`, `lower` and `upper` each have `weights`, `variances` and
        `coefficients`, the intercept first. None where the method has no interval that holds.
    log_likelihood_, aic_, bic_, icl_ : float
        On the training data.
    status_ : str
        "converged", or why the fit stopped.
    n_iter_ : int

    Examples
    --------
    >>> model = MixtureRegression(n_components=2).fit(X, y)  # doctest: +SKIP
    >>> model.summary(), model.predict(X), model.memberships(X, y)  # doctest: +SKIP
    """

    # A count means nothing without its exposure or trials, so these are routed without being asked.
    __metadata_request__fit = __metadata_request__predict = __metadata_request__score = {  # noqa: RUF012
        "exposure": True,
        "trials": True,
    }

    @taking_method_options(after="standardize")
    def __init__(
        self,
        n_components: int | Sequence[int] = 2,
        *,
        method: str = "eb",
        algorithm: str = "em",
        fit_intercept: bool = True,
        standardize: bool = True,
        n_starts: int = ONE_DATA_SET.starts,
        tol: float | None = None,
        max_iter: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        family: str = "gaussian",
        df: float | None = None,
        equal_variances: bool = False,
        covariates: Sequence[str] | None = None,
        weights_on: Sequence[str] | None = None,
        factors: Sequence[str] | None = None,
        criterion: str = DEFAULT_CRITERION,
        intervals: bool = True,
        level: float = 0.95,
        random_intercept: bool = False,
        robust: bool = False,
        log_response: bool = False,
        trim: float = 0.0,
        checks: bool = True,
        **method_options: float | str | None,
    ) -> None:
        for name, option in METHOD_OPTIONS.items():
            setattr(self, name, method_options.pop(name, option.default))
        if method_options:
            raise TypeError(f"MixtureRegression has no argument '{min(method_options)}'.")
        self.n_components = n_components
        self.method = method
        self.algorithm = algorithm
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.n_starts = n_starts
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.family = family
        self.df = df
        self.equal_variances = equal_variances
        self.covariates = covariates
        self.weights_on = weights_on
        self.factors = factors
        self.criterion = criterion
        self.intervals = intervals
        self.level = level
        self.random_intercept = random_intercept
        self.robust = robust
        self.log_response = log_response
        self.trim = trim
        self.checks = checks

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        exposure: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        row_weights: ArrayLike | None = None,
    ) -> Self:
        """Fit the mixture to the covariates X (n_samples, n_features) and the response y.

        No starting values are needed. Anything doubtful about the fit is reported as a
        ConvergenceWarning. Returns the estimator.

        Each keyword takes a value for each row, or the name of a column of X, which `predict` and
        the other methods then read from their own X. Those methods need `exposure` or `trials` too,
        and take `groups` if they take y.

        Parameters:
            exposure: what multiplies the mean of a Poisson or negative binomial count.
            trials: the number of trials of a binomial count.
            groups: labels of groups whose rows all come from one component.
            row_weights: how many times each row counts. It is not called `sample_weight`, because
                scikit-learn then expects weighted and repeated rows to give exactly the same fit,
                and with random starts they may not.
        """
        per_row = dict(zip(_PER_ROW, (exposure, trials, groups, row_weights), strict=True))
        before = dict(vars(self))
        try:
            with speaking_to("python"):
                findings = self._analyse(X, y, per_row)
                self._keep(findings)
        except BaseException:
            self.__dict__ = before  # a refit that fails leaves the earlier model whole
            raise
        for warning in findings.warnings:
            warnings.warn(warning, ConvergenceWarning, stacklevel=2)
        return self

    def summary(self) -> PrintedText:
        """Return what ``mixliu fit`` prints: the estimates, their intervals, and any warnings."""
        check_is_fitted(self)
        return PrintedText(self._summary or "The pickle holds no summary. Fit it again.")

    def predict(
        self,
        X: ArrayLike,
        *,
        exposure: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        row_weights: ArrayLike | None = None,
    ) -> np.ndarray:
        """Predict each row's response by the mixture's mean, as an array (n_samples,)."""
        per_row = dict(zip(_PER_ROW, (exposure, trials, groups, row_weights), strict=True))
        sample = self._sample(X, None, **per_row)
        return self._model.parameters.mean(sample)[0]

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        trials: ArrayLike | None = None,
    ) -> float:
        """Return the coefficient of determination R² of the predictions for X, against y."""
        predictions = self.predict(X, exposure=exposure, trials=trials)
        if self._model.encoding.response_levels:
            y = self._sample(X, y, exposure=exposure, trials=trials).response[0]
        return r2_score(as_pandas(y), predictions, sample_weight=as_pandas(sample_weight))

    def predict_components(self, X: ArrayLike, **per_row: ArrayLike) -> np.ndarray:
        """Return each component's mean, of shape (n_samples, n_components)."""
        sample = self._sample(X, None, **per_row)
        return self._model.parameters.means(sample)[0].T

    def predict_interval(
        self, X: ArrayLike, level: float | None = None, **per_row: ArrayLike
    ) -> np.ndarray:
        """Return each row's lower and upper prediction limit, of shape (n_samples, 2).

        The limits allow for the error of the estimates. `level` is by default the estimator's own.
        """
        check_level(level := self.level if level is None else level)
        sample, model = self._sample(X, None, **per_row), self._model
        if model.error is None:
            warnings.warn(
                "This model was fitted without intervals, so these leave out the error of its "
                "estimates and are too short. Fit it again, with intervals=True.",
                stacklevel=2,
            )
        return np.vstack(prediction_interval(model.parameters, model.error, sample, level)).T

    def memberships(self, X: ArrayLike, y: ArrayLike, **per_row: ArrayLike) -> np.ndarray:
        """Return the probability that each row came from each component, given its response.

        The shape is (n_samples, n_components).
        """
        sample = self._sample(X, y, **per_row)
        return self._model.parameters.responsibilities(sample)[0].T

    def log_likelihood(self, X: ArrayLike, y: ArrayLike, **per_row: ArrayLike) -> float:
        """Return the mean log-likelihood of the rows, which compares mixtures better than R².

        `MixtureRegression.log_likelihood` can also be the `scoring` argument of scikit-learn's
        `GridSearchCV`. It then takes a Pipeline too, and with metadata routing it gets the
        exposure, trials, groups and row weights.
        """
        model: Any = self
        while isinstance(model, Pipeline):
            X, model = model[:-1].transform(X) if len(model) > 1 else X, model[-1]
        if not isinstance(model, MixtureRegression):
            raise TypeError(
                "This scorer takes a MixtureRegression, or a Pipeline that ends in one."
            )
        check_is_fitted(model)
        if not model._model.encoding.groups and get_config()["enable_metadata_routing"]:
            per_row.pop("groups", None)  # they were meant for the splitter
        sample = model._sample(X, y, **per_row)
        total = model._model.parameters.log_density(sample).sum()
        return float(total / sample.frequency_weights.sum())

    log_likelihood.get_metadata_routing = _scorer_routing  # type: ignore[attr-defined]

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle, with the fitted model in the format of a saved model file.

        That format has a version, so later releases can open the pickle.
        """
        state = dict(super().__getstate__())
        return state | ({"_model": self._model.to_dict()} if "_model" in state else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = MixtureRegression().get_params() | upgrade_pickle(state)
        if "_model" in state:
            state["_model"] = Mixture.from_dict(state["_model"])
        super().__setstate__(state)

    def _analyse(self, X: ArrayLike, y: ArrayLike, per_row: dict[str, Any]) -> Findings:
        analysis = Analysis.of(
            ONE_DATA_SET,
            self.method,
            np.ravel(self.n_components).tolist(),
            starts=self.n_starts,
            tolerance=self.tol,
            max_iterations=self.max_iter,
            **{name: getattr(self, name) for name in _SAME_IN_AN_ANALYSIS},
        )
        seed = self.random_state
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31 - 1)
        intervals, checks = bool(self.intervals), bool(self.checks)
        request = Request(int(seed), intervals, self.level, checks, strict=False)
        if y is None:
            raise InputError("MixtureRegression requires y to be passed, but the target y is None.")
        y, per_row = as_pandas(y), {role: as_pandas(values) for role, values in per_row.items()}
        if not hasattr(y, "iloc") or np.ndim(y) > 1:
            y = column_or_1d(y, warn=True)
        dataset = encode_frame(
            self._frame(X, reset=True, ensure_min_samples=2),
            y,
            per_row,
            intercept=bool(self.fit_intercept),
            log_response=bool(self.log_response),
            family=analysis.family.name,
            covariates=self.covariates,
            weights_on=self.weights_on,
            factors=self.factors,
        )
        # Only a frame has names that could show a column to be an ID or a weight.
        defaulted = self.covariates is None and hasattr(self, "feature_names_in_")
        return analyse(replace(dataset, defaulted=defaulted), analysis, request)

    def _keep(self, findings: Findings) -> None:
        solution, self._model = findings.solution, Mixture.of(findings)
        fits, first = solution.fits[0], int(findings.encoding.intercept)
        said = [f"Warning: {warning}" for warning in warnings_below(findings)]
        self._summary = "\n\n".join([format_summary(findings), *said])
        for name in (*BLOCKS.keys() - {"coefficients"}, "k", "d", "penalty", "log_likelihood"):
            values = getattr(fits, name)
            setattr(self, f"{name}_", values if values is None or values.ndim else float(values))
        self.n_components_, self.intervals_ = solution.model.J, findings.intervals
        self.coef_ = fits.coefficients[:, first:]
        self.intercept_ = fits.coefficients[:, 0] if first else np.zeros(solution.model.J)
        self.aic_, self.bic_, self.icl_ = (float(score(solution)[0]) for score in (aic, bic, icl))
        self.status_, self.n_iter_ = Status(int(fits.status)).label, int(fits.iterations)
        self.entropy_, self.classification_ = findings.entropy, findings.classification
        self.trimmed_rows_, self.covariance_ = findings.trimmed_rows, findings.covariance
        # As plain values, so that a pickle does not depend on where their classes are.
        differences, single = findings.differences, findings.one_population
        self.differences_ = None if differences is None else [*map(vars, differences)]
        self.one_population_ = single and SimpleNamespace(**vars(single))

    def _sample(self, X: ArrayLike, y: ArrayLike | None, **per_row: ArrayLike | None) -> Samples:
        check_is_fitted(self)
        if unknown := per_row.keys() - set(_PER_ROW):
            raise TypeError(f"The model was fitted without '{min(unknown)}'.")
        encoding, frame = self._model.encoding, self._frame(X, reset=False)
        lacking = encoding.groups and not has_column(frame, encoding.groups)
        if y is not None and lacking and per_row.get("groups") is None:
            warnings.warn(
                "The model was fitted with groups, and without groups= each row is judged alone.",
                stacklevel=3,
            )
        given = {role: as_pandas(per_row.get(role)) for role in _PER_ROW}
        with speaking_to("python"):
            return match_frame(frame, as_pandas(y), encoding, given)

    def _frame(self, X: Any, reset: bool, **checks: Any) -> pd.DataFrame:
        """Check X as scikit-learn does, and return it as a data frame with named columns.

        The names are those of the frame that was fitted, or x0, x1, ... for an array. `reset` is
        true while fitting, and records X's columns where they would otherwise be compared.
        """
        X = as_pandas(X)
        first_row = X[:1].flat if isinstance(X, np.ndarray) and X.ndim == 2 else ()
        holds_text = any(isinstance(cell, str) for cell in first_row)
        is_table = holds_text or self.covariates is not None or self.factors is not None
        if isinstance(X, pd.DataFrame) or (is_table and np.ndim(X) == 2):
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            X = validate_data(self, X, reset=reset, dtype=np.float64, **checks)
        numbered = [f"x{i}" for i in range(self.n_features_in_)]
        names = list(getattr(self, "feature_names_in_", numbered))
        return pd.DataFrame(X).infer_objects().set_axis(names, axis=1)


MixtureRegression.__doc__ = inspect.cleandoc(MixtureRegression.__doc__ or "").replace(
    "{method_options}", "\n".join(f"{name}\n    {o.help}" for name, o in METHOD_OPTIONS.items())
)
