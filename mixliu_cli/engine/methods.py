"""The estimators, each as one class that gives its mathematics, options and names.

Every built-in method runs the iterations that `em.py` describes, and differs only in how the M-step
finds a component's coefficients β. The notation is that of one component:

    W = diag(w), the rows' weights from the E-step; A = X'WX and b = X'Wy
    λ_1 ≥ … ≥ λ_q, the eigenvalues of A = UΛU'
    q, the number of coefficients with the intercept, which the paper calls p

"The paper" is Ghanem, Hatefi and Usefi, "Unsupervised Liu-type Shrinkage Estimators for Mixture of
Regression Models". Its equations are numbered in the order of its source. The *slow reference* is
`tests/engine/reference.py`, which follows the paper almost line by line in plain NumPy. The tests
hold the compiled kernels to it.

A method's options are its fields, each of which `method_options.py` declares. Other code asks a
method what it needs, and never which one it is. Users' own methods are subclasses too, in
`plugins/`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import ClassVar, Literal

import numpy as np

from mixliu_cli.engine.canonical import K_RULES, Canonical, kibria_lukman_k, liu_d
from mixliu_cli.engine.degeneracy import Grade, grade, noting_separation
from mixliu_cli.engine.em import ALGORITHMS, Algorithm, Rules, Shrinkage, run
from mixliu_cli.engine.empirical_bayes import prior, search_prior
from mixliu_cli.engine.kernels import state
from mixliu_cli.engine.kernels.state import Status
from mixliu_cli.engine.parameters import Fits, Mixtures, Model
from mixliu_cli.engine.samples import Floats, Integers, Samples
from mixliu_cli.engine.scaling import Scale, Scaling
from mixliu_cli.engine.streams import substreams

# Who wrote a method: mixliu, or a user, as a rule for k and d or as a whole fitter.
Role = Literal["built-in", "rule", "fitter"]

LARGEST_K = 1e60  # stands in for the infinite k of coefficients that are all zero
ROWS_FOR_ML_PILOT = 4  # for each coefficient; with fewer, a sparse fit sets out from a sparse one
PATH_STEPS, PATH_RATIO = 80, 1.25  # each λ on the path is this many times the one before
LEAST_OF_PILOT = 0.1  # a variance on the path below this share of the pilot's has collapsed
PATH_RULES = Rules(tolerance=0.02, max_iterations=50)  # enough to compare BICs
SHRINKAGE_HAS_NO_INTERVALS = (
    "This method shrinks the coefficients, which biases them by an unknown amount, so no interval "
    "about them holds. The methods eb and ml have intervals."
)

# Centring the powers would mix the zeros with other columns. The intercept has no penalty.
SPARSE_SCALE = Scale("standard", centre_powers=False, centre_counts=False)


@dataclass
class Chain:
    """The fits of several methods to the same samples, from the same starts, by one algorithm.

    Methods build on one another: ridge takes its k from the finished ML fit, and LT(HKP) takes its
    k from the finished ridge fit. A method asks the chain for such a fit, which is made only once.
    Every fit begins at `start`, and not at an earlier fit's result.
    """

    scaling: Scaling
    model: Model
    start: Mixtures | None  # one for each sample, in the scaling's units
    algorithm: Algorithm
    rules: Rules
    _done: dict["Method", Fits] = field(default_factory=dict, init=False)

    @property
    def samples(self) -> Samples:
        return self.scaling.samples

    @cached_property
    def ml(self) -> Canonical:
        """The finished ML fits in canonical form, from which the rules for k and d are computed."""
        return Canonical(self.fit(MaximumLikelihood()), self.samples, self.algorithm)

    @cached_property
    def ml_slopes(self) -> Canonical:
        """The finished ML fits in canonical form, without their intercepts.

        The rules for k and d use these where a method shrinks only the slopes.
        """
        return replace(self.ml, spares_intercept=True)

    def fit(self, method: "Method") -> Fits:
        """Return the method's finished fits to the chain's samples, making them on first use."""
        if method not in self._done:
            self._done[method] = method.fit(self, self.rules)
        return self._done[method]

    def run(self, shrinkage: Shrinkage, rules: Rules, stream: str = "ridge") -> Fits:
        """Run the chain's algorithm from its starts, with this update of the coefficients.

        `stream` names the random numbers that SEM draws, so methods with the same name get the
        same.
        """
        assert self.start is not None
        samples = replace(self.samples, keys=substreams(self.samples.keys, stream))
        return run(samples, self.model, self.start, shrinkage, self.algorithm, rules)


@dataclass(frozen=True)
class Method:
    """The base class of estimators of a mixture's coefficients, such as ML or ridge.

    A subclass gives its `name`, `title` and `description`, and a `shrinkage` method that describes
    its M-step. It overrides the other attributes only where it differs from these defaults.
    """

    # What it is called. Nothing but the wording of reports depends on the last three.
    name: ClassVar[str]  # as users choose it, such as "lt-hkp"
    title: ClassVar[str]  # in tables, such as "LT(HKP)"
    description: ClassVar[str]  # in a sentence, such as "ridge regression"
    unless_given: ClassVar[dict[str, str]] = {}  # a phrase for how it chooses each option itself

    # What kind of estimator it is.
    role: ClassVar[Role] = "built-in"
    shrinks: ClassVar[bool] = (
        True  # whether it has a penalty, so that the covariates' scale matters
    )
    is_sparse: ClassVar[bool] = False  # whether its penalty λ sets some coefficients to exactly 0
    bayesian: ClassVar[bool] = False  # whether it has priors, and intervals from its posterior
    k_adds_curvature: ClassVar[bool] = False  # whether prediction limits count k / σ² as precision
    why_no_intervals: ClassVar[str | None] = SHRINKAGE_HAS_NO_INTERVALS  # None if it has them

    # How it is run.
    algorithms: ClassVar[tuple[Algorithm, ...]] = ALGORITHMS
    stream: ClassVar[str] = "ridge"  # methods with the same stream get the same draws under SEM
    takes_start: ClassVar[bool] = True  # whether it begins at the starting values a config gives
    always_standardises: ClassVar[bool] = False  # whether it has no form on the data's own scale
    retries: ClassVar[bool] = True  # whether a fit that ends badly is tried from another maximum
    is_slow: ClassVar[bool] = False  # whether a study should fit it in small batches

    @property
    def needs_ml(self) -> bool:
        """Whether the method needs an ML fit, and so more rows than it has coefficients."""
        return True

    @property
    def follows_textbook(self) -> bool:
        """Whether the method, or its rule for k, is from the literature on a single regression.

        That literature standardises the data first, and so never shrinks the intercept. The paper's
        own estimators do shrink it.
        """
        return False

    def spares_intercept(self, scaling: Scaling, model: Model) -> bool:
        """Tell whether the intercept is left unshrunk, and left out of the rules for k and d.

        That is so for a method from the literature on a single regression, on standardised data.
        """
        has_both = model.intercept and scaling.samples.design.shape[2] > 1
        return self.follows_textbook and scaling.is_standard and has_both

    def least_rows(self, J: int, q: int) -> int:
        """Return the fewest rows to which the method can fit J components of q coefficients."""
        return J * (q + 1 if self.needs_ml else 2)

    def why_no_intervals_under(self, algorithm: Algorithm) -> str | None:
        """Say why the method's fits by this algorithm have no confidence intervals.

        Returns None if they do have intervals.
        """
        if self.why_no_intervals or algorithm == "em":
            return self.why_no_intervals
        return (
            f"{algorithm.upper()} does not stop at a maximum of the likelihood, so no interval "
            "about its estimates holds. EM has intervals."
        )

    def revisions_under(self, algorithm: Algorithm, standardize: bool) -> dict[str, int]:
        """Return version numbers for this method's formulas that changed between releases.

        An example is {"rules for k and d": 2}. A formula that never changed is left out. A study
        stores the numbers, so that it never mixes results from before and after a correction.
        """
        took_in_intercept = self.follows_textbook and standardize
        was_too_small = getattr(self, "k", None) == "lawless-wang"
        return {"rules for k and d": 2} if took_in_intercept or was_too_small else {}

    def scale(self, standardize: bool, stabilize: bool) -> Scale:
        """Return how the method wants the covariates and response transformed before fitting.

        `standardize` asks for shrinkage on standardised data. `stabilize` allows collinear columns
        to be left out or made orthogonal, where that does not change the estimator.
        """
        return Scale("standard" if standardize else "raw", standardize, stabilize and self.needs_ml)

    def searcher(self, samples: Samples, J: int) -> "Method | None":
        """Return the method that searches for this method's starting values.

        The highest maxima of that method's objective become the starts. None means that this method
        needs no starts.
        """
        return MaximumLikelihood()

    def objective(self, scaling: Scaling, model: Model) -> Shrinkage:
        """Return the M-step, with any penalty or prior, that a search for starting values uses.

        Only a method that some `searcher` returns needs to define this.
        """
        raise NotImplementedError

    def shrinkage(self, chain: Chain) -> Shrinkage:
        """Return the method's update of the coefficients, with its k and d for each sample.

        The `chain` supplies the samples, and any finished fits that k and d are computed from.
        """
        raise NotImplementedError

    def fit(self, chain: Chain, rules: Rules) -> Fits:
        """Fit the method to the chain's samples, stopping by these `rules`.

        Any earlier fits that the method builds on, such as ML's, keep the chain's own rules.
        """
        spared = self.spares_intercept(chain.scaling, chain.model)
        with np.errstate(all="ignore"):
            shrinkage = replace(self.shrinkage(chain), spares_intercept=spared)
        return noting_separation(chain.run(shrinkage, rules, self.stream), chain.samples, spared)

    def _ml(self, chain: Chain) -> Canonical:
        """Return the finished ML fits in canonical form, for the coefficients that are shrunk."""
        return chain.ml_slopes if self.spares_intercept(chain.scaling, chain.model) else chain.ml

    def _given_k(self, k: float | str, chain: Chain) -> Floats | float:
        """Return the k that the user asked for: the number itself, or a named rule's (B, J)."""
        return _bounded(K_RULES[k](self._ml(chain))) if isinstance(k, str) else k


@dataclass(frozen=True)
class MaximumLikelihood(Method):
    """Maximum likelihood: weighted least squares in each component.

        β = (X'WX)⁻¹X'Wy = A⁻¹b

    This is the paper's equation (10) under EM, and (13) under CEM and SEM. It has no k or d, and is
    stored with both at 0.

    It is computed as ridge with k = 0: by `_solve_ridge` in `kernels/m_step.py`, and by
    `coefficient_step` in the slow reference, `tests/engine/reference.py`.
    """

    name, title, description = "ml", "ML", "maximum likelihood"
    stream = "ml"
    shrinks = False
    why_no_intervals = None

    def scale(self, standardize: bool, stabilize: bool) -> Scale:
        # ML is the same on any scale, so it may take the one that computes best.
        return Scale("orthogonal", True, True) if stabilize else super().scale(standardize, False)

    def objective(self, scaling: Scaling, model: Model) -> Shrinkage:
        return Shrinkage()

    def shrinkage(self, chain: Chain) -> Shrinkage:
        return Shrinkage()


@dataclass(frozen=True)
class Ridge(Method):
    """Ridge regression in each component, with A = X'WX and b = X'Wy.

        β = (A + kI)⁻¹b

    This is the paper's equation (17) under EM, and (19) under CEM and SEM. It has no d. By default
    k is Hoerl, Kennard and Baldwin's, as in the paper's Section 2.2:

        k = qσ² / β'β

    Here σ² and the q coefficients β are the component's in the finished ML fit by the same
    algorithm, so k is fixed while ridge iterates. The user may instead give a number, or name a
    rule in `canonical.K_RULES`. Under the `standard` protocol the fit stops on the penalised
    log-likelihood of equation (15).

    `hkb_k` computes k, and `_solve_ridge` in `kernels/m_step.py` the update. The slow reference,
    `tests/engine/reference.py`, has them in `fit` and `coefficient_step`.
    """

    name, title, description = "ridge", "Ridge", "ridge regression"
    unless_given: ClassVar = {"k": "Hoerl, Kennard and Baldwin's k"}
    k_adds_curvature = True

    k: float | str | None = None  # a number, or a key of `K_RULES`

    @property
    def fixed_k(self) -> float:
        """The number that the user gave as k, or 0 if k is to be computed from an earlier fit.

        A fixed k above 0 lets the method fit samples that have too few rows for ML.
        """
        return 0.0 if self.k is None or isinstance(self.k, str) else self.k

    @property
    def needs_ml(self) -> bool:
        return not self.fixed_k

    @property
    def follows_textbook(self) -> bool:
        return isinstance(self.k, str)

    def searcher(self, samples: Samples, J: int) -> Method:
        return Ridge(self.fixed_k) if self.fixed_k else MaximumLikelihood()

    def objective(self, scaling: Scaling, model: Model) -> Shrinkage:
        return Shrinkage(k=self.fixed_k)

    def shrinkage(self, chain: Chain) -> Shrinkage:
        if self.k is None:
            return Shrinkage(k=hkb_k(chain.fit(MaximumLikelihood())))
        return Shrinkage(k=self._given_k(self.k, chain))


@dataclass(frozen=True)
class LiuType(Ridge):
    """The paper's Liu-type estimator, with A = X'WX, b = X'Wy and β_R = (A + kI)⁻¹b.

        β = (A + kI)⁻¹(b − dβ_R)

    This is equation (23) under EM, and (27) under CEM and SEM, with the ridge estimate β_R as the
    *pilot* inside the penalty. The `published` protocol has β = (A + kI)⁻¹(A − dI)β_R in its place,
    which is what gives the paper's tables.

    The subclasses LT(HKP) and LT(ITR) differ only in how they choose k. Unless the user gives d,
    every iteration takes the d that minimises the mean squared error, by Lemma 4(ii):

        d = [Σ_m λ_m (σ² − kα_m²) / (λ_m + k)³] / [Σ_m λ_m (λ_m α_m² + σ²) / (λ_m + k)⁴]

    Here A = UΛU' has the eigenvalues λ_m, α = U'β_R, and σ² is the component's variance in the
    finished fit by `Ridge`. The paper's equation (25) for d is misprinted, and is not used. With
    `pilot="ml"`, the ML estimate A⁻¹b replaces β_R, σ² comes from the finished ML fit, and d is
    that of Lemma 4(i).

    `_liu_from_ridge` and `_liu_from_ml` in `kernels/m_step.py` compute d and the update. The slow
    reference, `tests/engine/reference.py`, has them in `d_with_ridge_pilot`, `d_with_ml_pilot` and
    `coefficient_step`.
    """

    description = "the Liu-type estimator"
    k_adds_curvature = False  # their penalty is centred on an estimate from the same rows

    d: float | None = None
    pilot: str = "ridge"  # the method whose estimate is inside the penalty

    @property
    def needs_ml(self) -> bool:
        return not (self.fixed_k and self.d is not None and self.pilot == "ridge")

    def shrinkage(self, chain: Chain) -> Shrinkage:
        update = liu_type_update(chain, np.nan if self.d is None else self.d, self.pilot)
        if self.k is None:
            return self.with_usual_k(update, chain)
        return replace(update, k=self._given_k(self.k, chain))

    def with_usual_k(self, update: Shrinkage, chain: Chain) -> Shrinkage:
        """Return the Liu-type `update` with the subclass's own k, for when the user gives none."""
        raise NotImplementedError


@dataclass(frozen=True)
class LiuTypeHKP(LiuType):
    """LT(HKP): the Liu-type estimator with one fixed k, taken from the finished ridge fit.

        β = (X'WX + kI)⁻¹(X'Wy − dβ_R),  k = qσ² / β̃'β̃

    β_R is the ridge estimate at this k. In k, σ² and the q coefficients β̃ are the component's in
    the finished fit by `Ridge`, with the same algorithm. This k is in the paper's Section 2.3,
    which prints σ for σ². The update is equation (23), and d is recomputed in every iteration by
    Lemma 4(ii): `LiuType` gives the formula, and where both are computed.

    `hkb_k` computes k, and so does `fit` in the slow reference, `tests/engine/reference.py`.
    """

    name, title, stream = "lt-hkp", "LT(HKP)", "lt-hkp"

    def with_usual_k(self, update: Shrinkage, chain: Chain) -> Shrinkage:
        return replace(update, k=hkb_k(chain.fit(Ridge())))


@dataclass(frozen=True)
class LiuTypeIterative(LiuType):
    """LT(ITR): the Liu-type estimator with k recomputed in every iteration.

        β = (X'WX + kI)⁻¹(X'Wy − dβ_R),  k = (λ_1 − 100 λ_q) / 99

    β_R is the ridge estimate at this k, and λ_1 and λ_q are the largest and smallest eigenvalues of
    X'WX. This is Liu's (2003) k, which gives X'WX + kI a condition number of 100. The paper's
    Section 2.3 prints it without the brackets, and its tables call the method LT(ITE). A negative k
    is raised to 0 under the `standard` protocol, and kept under `published`. The update is equation
    (23), and d is recomputed in every iteration by Lemma 4(ii): `LiuType` gives the formula, and
    where both are computed.

    `propose` in `kernels/m_step.py` computes k, and so does `coefficient_step` in the slow
    reference, `tests/engine/reference.py`.
    """

    name, title, stream = "lt-itr", "LT(ITR)", "lt-itr"
    unless_given: ClassVar = {"k": "k updated in each iteration"}

    def with_usual_k(self, update: Shrinkage, chain: Chain) -> Shrinkage:
        return replace(update, penalty_rule=state.PENALTY_FROM_EIGENVALUES)


@dataclass(frozen=True)
class Liu(Method):
    """Liu's (1993) estimator in each component, with A = X'WX and b = X'Wy. Not in the paper.

        β = (A + kI)⁻¹(b + kdA⁻¹b)

    Liu has k = 1, for A in correlation form. So k is 1 on the data's own scale, and the mean of A's
    diagonal on standardised data. Unless the user gives d, it minimises the estimated mean squared
    error, and `canonical.liu_d` computes it once from the finished ML fit.

    This is the Liu-type update with ML as its pilot and −kd as its d, so `_liu_from_ml` in
    `kernels/m_step.py` computes it. `tests/engine/test_canonical.py` holds it to the textbook
    formula and to scikit-learn.
    """

    name, title, description = "liu", "Liu", "Liu's estimator"
    unless_given: ClassVar = {"d": "the d that minimises its estimated mean squared error"}
    follows_textbook = True

    d: float | None = None

    def shrinkage(self, chain: Chain) -> Shrinkage:
        # Liu adds I to A in correlation form, where standardised columns have length 1, not √n.
        ml = self._ml(chain)
        k = ml.column_size if chain.scaling.is_standard else np.ones_like(ml.size)
        d = np.nan_to_num(liu_d(ml, k)) if self.d is None else self.d
        return Shrinkage(update=state.LIU_FROM_ML, k=k, d=-k * d)

    def fit(self, chain: Chain, rules: Rules) -> Fits:
        fits = super().fit(chain, rules)
        # The loop's d is that of the Liu-type update, which is −k times Liu's.
        d = -fits.d / np.fmax(fits.k, 1e-300) if self.d is None else np.full_like(fits.d, self.d)
        return replace(fits, d=d)


@dataclass(frozen=True)
class KibriaLukman(Method):
    """Kibria and Lukman's (2020) estimator in each component. It is not in the paper.

        β = (A + kI)⁻¹(A − kI)A⁻¹b,  with A = X'WX and b = X'Wy

    Unless the user gives k, `canonical.kibria_lukman_k` computes it once from the finished ML fit,
    as the least of s² / (2α_m² + s² / λ_m). Here s² is the residual variance, α are the canonical
    coefficients, and λ the eigenvalues of A.

    This is the Liu-type update with ML as its pilot and d = k, so `_liu_from_ml` in
    `kernels/m_step.py` computes it. `tests/engine/test_canonical.py` holds it to the textbook
    formula and to scikit-learn.
    """

    name, title, description = "kibria-lukman", "Kibria-Lukman", "Kibria and Lukman's estimator"
    follows_textbook = True

    k: float | str | None = None

    def shrinkage(self, chain: Chain) -> Shrinkage:
        if self.k is None:
            k: Floats | float = _bounded(kibria_lukman_k(self._ml(chain)))
        else:
            k = self._given_k(self.k, chain)
        return Shrinkage(update=state.LIU_FROM_ML, k=k, d=k)


@dataclass(frozen=True)
class EmpiricalBayes(Method):
    """Empirical Bayes: ridge with a k for each principal axis, learned from the data.

        β = (X'WX + σ²P)⁻¹X'Wy

    P is the diagonal prior precision of the coefficients, on the principal axes of the standardised
    covariates. Every iteration estimates P again from all components together. The stored k is the
    mean of σ²P's diagonal, and there is no d. Weak priors also keep each mixing weight and variance
    away from 0. This method is mixliu's own, not the paper's, and docs/eb.md derives it.

    `empirical_bayes.py` sets the priors, and `kernels/bayes.py` computes the steps. `slow_eb` in
    `tests/engine/test_empirical_bayes.py` has the same steps in plain NumPy.
    """

    name, title, description = "eb", "EB", "empirical Bayes"
    algorithms = ("em",)
    takes_start = retries = False
    always_standardises = bayesian = True
    why_no_intervals = None

    @property
    def needs_ml(self) -> bool:
        return False

    def revisions_under(self, algorithm: Algorithm, standardize: bool) -> dict[str, int]:
        return {"priors of eb": 3, "search for starts": 2}

    def scale(self, standardize: bool, stabilize: bool) -> Scale:
        return Scale("principal", standardize)

    def searcher(self, samples: Samples, J: int) -> Method:
        return self

    def objective(self, scaling: Scaling, model: Model) -> Shrinkage:
        return search_prior(scaling, model)

    def fit(self, chain: Chain, rules: Rules) -> Fits:
        fits = chain.run(prior(chain.scaling, chain.model), rules)
        if isinstance(chain.start, Fits):  # the search was this method's first iterations
            fits.iterations[:] += chain.start.iterations
        # The loop's is an expectation over the coefficients' posterior.
        fits.log_likelihood[:] = fits.log_density(chain.samples).sum(axis=1)
        finite = np.isfinite(fits.log_likelihood + chain.scaling.log_jacobian)
        fits.status[~fits.failed & ~finite] = Status.COLLAPSED_VARIANCE
        return fits


@dataclass(frozen=True)
class Lasso(Method):
    """The lasso in each component, which sets some slopes to exactly 0. Not in the paper.

        β minimises Σ_i w_i (y_i − x_i'β)² / (2 Σ_i w_i) + λ Σ_m |β_m|

    The second sum is over the slopes of the standardised covariates. There is no k or d. Unless the
    user gives λ as `penalty`, BIC chooses it along a rising path. Every λ starts from the same
    pilot fit, so giving the λ that BIC chose repeats that fit.

    `kernels/coordinate_descent.py` computes the update. `tests/engine/test_sparse.py` holds it to
    scikit-learn's lasso, and to the conditions for a penalised maximum.
    """

    name, title, description = "lasso", "Lasso", "the lasso"
    unless_given: ClassVar = {"penalty": "λ chosen by BIC"}
    always_standardises = is_sparse = True
    update: ClassVar[int] = state.LASSO
    why_no_intervals = (
        "A sparse fit chooses its covariates from the same rows, and shrinks those that it keeps, "
        "so no interval about its estimates holds. Fit the chosen covariates to new rows by ml."
    )

    penalty: float | None = None  # λ, in the response's units; None lets BIC choose it

    @property
    def needs_ml(self) -> bool:
        return False

    def scale(self, standardize: bool, stabilize: bool) -> Scale:
        return SPARSE_SCALE

    def searcher(self, samples: Samples, J: int) -> Method:
        enough = ROWS_FOR_ML_PILOT * J * samples.design.shape[2]
        return MaximumLikelihood() if samples.stated_rows >= enough else ScaledLasso()

    def factors(self, pilot: Fits, scaling: Scaling) -> Floats:
        """Return the multiplier of the penalty λ for each coefficient, as (B, J or 1, q)."""
        return _deviations(scaling.samples)

    def least_penalty(self, pilot: Fits, scaling: Scaling) -> Floats:
        """Return each sample's smallest penalty λ, at which the search for BIC's λ begins."""
        noise = _gradient_noise(pilot, scaling.samples)
        # With too few rows for ML, a smaller λ would let a component pass through all of its own.
        return noise if pilot.is_sparse else noise / 10

    def pilot_fit(self, chain: Chain) -> Fits:
        """Return the fits that serve as starting values for every penalty λ.

        They are by ML, or by the scaled lasso where ML has too few rows.
        """
        searcher = self.searcher(chain.samples, chain.model.J)
        fits = chain.fit(searcher).mapped(np.copy)
        if (broken := fits.broken).any():  # ML may break down where a penalty does not
            fits[broken] = searcher.fit(chain, replace(chain.rules, max_iterations=0))[broken]
        return fits

    @np.errstate(all="ignore")
    def fit(self, chain: Chain, rules: Rules) -> Fits:
        scaling, model, pilot = chain.scaling, chain.model, self.pilot_fit(chain)
        samples = replace(chain.samples, keys=substreams(chain.samples.keys, self.stream))
        step = Shrinkage(update=self.update, penalty_factors=self.factors(pilot, scaling))

        def fit_at(penalty: Floats, members: Integers, algorithm: Algorithm, rules: Rules) -> Fits:
            shrinkage = replace(step, k=penalty[:, None])
            return run(samples, model, pilot[members], shrinkage, algorithm, rules, members)

        if self.penalty is None:
            roughly = partial(fit_at, algorithm="em", rules=PATH_RULES)
            least = self.least_penalty(pilot, scaling)
            penalty = _best_on_path(roughly, least, pilot, samples, model)
        else:
            penalty = self.penalty / scaling.unit
        fits = fit_at(penalty, np.arange(len(samples)), chain.algorithm, rules)
        return noting_separation(replace(fits, k=0 * fits.k), samples)


@dataclass(frozen=True)
class AdaptiveLasso(Lasso):
    """Zou's (2006) adaptive lasso, whose penalty is λ Σ_m |β_m| / |β̃_m|.

    The pilot estimates β̃ are ML's, or the lasso's where ML has too few rows. So large slopes are
    shrunk less than small ones. `Lasso` gives the rest, and where it is computed and tested.
    """

    name, title, description = "adaptive-lasso", "Adaptive lasso", "the adaptive lasso"

    def factors(self, pilot: Fits, scaling: Scaling) -> Floats:
        sizes = np.fmax(abs(pilot.coefficients) * scaling.unit[:, None, None], 1e-150)
        return (_deviations(scaling.samples) > 0) / sizes

    def least_penalty(self, pilot: Fits, scaling: Scaling) -> Floats:
        return _gradient_noise(pilot, scaling.samples) ** 2 * scaling.unit / 2

    def pilot_fit(self, chain: Chain) -> Fits:
        fits = super().pilot_fit(chain)
        # The scaled lasso's zeros would be final, and it has more of them than the tuned lasso.
        return chain.fit(Lasso()) if fits.is_sparse else fits


@dataclass(frozen=True)
class Scad(Lasso):
    """Fan and Li's (2001) SCAD: a lasso whose penalty fades out for large slopes.

    Each iteration is a lasso step in which a slope of current size |β| has the penalty λ if |β| ≤
    λ, and max(aλ − |β|, 0) / (a − 1) otherwise, with a = 3.7. `Lasso` gives the rest, and where it
    is computed and tested.
    """

    name, title, description = "scad", "SCAD", "the SCAD penalty"
    update = state.SCAD


@dataclass(frozen=True)
class ScaledLasso(Method):
    """A lasso whose penalty is proportional to each component's error standard deviation.

    Users cannot choose it. It gives the sparse methods their starting values where there are too
    few rows for ML. A fixed penalty would there let a component pass through all its rows, and its
    variance collapse.
    """

    name = title = description = "scaled lasso"
    always_standardises = is_sparse = True

    @property
    def needs_ml(self) -> bool:
        return False

    def scale(self, standardize: bool, stabilize: bool) -> Scale:
        return SPARSE_SCALE

    def searcher(self, samples: Samples, J: int) -> Method:
        return self

    def objective(self, scaling: Scaling, model: Model) -> Shrinkage:
        slopes = np.sign(_deviations(scaling.samples))
        multiple = math.sqrt(math.log(slopes.shape[2] + 1))
        return Shrinkage(state.PENALTY_FROM_NOISE, state.LASSO, multiple, penalty_factors=slopes)

    def shrinkage(self, chain: Chain) -> Shrinkage:
        return self.objective(chain.scaling, chain.model)


METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        *(MaximumLikelihood, Ridge, LiuTypeHKP, LiuTypeIterative, EmpiricalBayes),
        *(Liu, KibriaLukman, Lasso, AdaptiveLasso, Scad),
    )
}


def options_of(method: type[Method]) -> list[str]:
    """List the names of the options that users can set for this method, such as 'k'."""
    return [each.name for each in fields(method)]


def liu_type_update(chain: Chain, d: Floats | float, pilot: str = "ridge") -> Shrinkage:
    """Return the settings of a Liu-type M-step, all but its k, which the caller adds.

    `pilot` names the method whose estimate is inside the penalty. A d of NaN asks for the optimal d
    of the paper's Lemma 4. That needs the σ² of the pilot's finished fit, which `chain` supplies.
    """
    update = state.LIU if chain.rules.liu_update == "optimal" else state.LIU_SHRUNK_TWICE
    return Shrinkage(
        update=state.LIU_FROM_ML if pilot == "ml" else update,
        d=d,
        pilot_variances=chain.fit(METHODS[pilot]()).variances if np.isnan(d).any() else 0.0,
    )


def hkb_k(fits: Fits) -> Floats:
    """Return the paper's ridge parameter k = qσ² / β'β for each fit and component.

    The rule is Hoerl, Kennard and Baldwin's. σ² and the q coefficients β are the fit's own.
    """
    q = fits.coefficients.shape[2]
    return _bounded(q * fits.variances / (fits.coefficients**2).sum(axis=2))


def _bounded(k: Floats) -> Floats:
    return np.fmin(k, LARGEST_K)


def _deviations(samples: Samples) -> Floats:
    """Return the standard deviation of each column of the design, as (B, 1, q).

    The intercept's is exactly 0.
    """
    counts = samples.frequency_weights[:, None]
    shares = counts / counts.sum(axis=2, keepdims=True)
    shifted = samples.design - samples.design[:, :1]
    return np.sqrt(np.fmax(shares @ shifted**2 - (shares @ shifted) ** 2, 0))


def _gradient_noise(pilot: Fits, samples: Samples) -> Floats:
    """Return the size of the noise against which a lasso penalty λ is to be judged, as (B,).

    That is the standard deviation of the gradient of RSS / 2n in one standardised coefficient, in
    the component of the `pilot` fit where it is least.
    """
    working = pilot.family.regressions(samples, pilot.components(samples))[0].weights
    typical = samples.mean_over_rows(working) if np.ndim(working) else working
    variances = pilot.variances * typical
    rows = pilot.weights * samples.sizes[:, None]
    return np.fmax(np.sqrt(variances / rows).min(axis=1), 1e-12)


def _best_on_path(
    fit_at: Callable[[Floats, Integers], Fits],
    first: Floats,
    pilot: Fits,
    samples: Samples,
    model: Model,
) -> Floats:
    """Return each sample's lasso penalty λ with the least BIC, along a rising path.

    The path begins at `first`, and `fit_at` fits chosen samples at given penalties. A sound fit is
    preferred to any spurious or failed one. A sample leaves the path once dropping all its
    remaining slopes could not make up for the likelihood that it has lost.
    """
    members, log_rows = np.arange(len(samples)), np.log(samples.sizes)
    best, least = first.copy(), np.full(len(samples), np.inf)
    grades = np.full(len(samples), Grade.FAILED)
    for step in range(PATH_STEPS):
        fits = fit_at(penalty := first * PATH_RATIO**step, members)
        slopes = np.count_nonzero(fits.coefficients[:, :, int(model.intercept) :], axis=(1, 2))
        deviance = np.nan_to_num(-2 * fits.log_likelihood, nan=1e300)
        bic, graded = deviance + slopes * log_rows[members], grade(fits, samples[members])
        # Where a component can all but pass through its rows, BIC would reward it for that.
        collapsing = (fits.variances < LEAST_OF_PILOT * pilot.variances[members]).any(axis=1)
        graded = np.maximum(graded, np.where(collapsing, Grade.SPURIOUS, Grade.SOUND))
        better = (graded < grades[members]) | ((graded == grades[members]) & (bic < least[members]))
        improved = members[better]
        best[improved] = penalty[improved]
        least[improved], grades[improved] = bic[better], graded[better]
        hopeful = (deviance < least[members]) | (grades[members] > Grade.SOUND)
        if not (members := members[hopeful & (slopes > 0)]).size:
            break
    return best
