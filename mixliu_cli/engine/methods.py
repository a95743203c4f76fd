"""The methods: each is one object that knows its options, shrinkage, needs and description.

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
    """Fits to the same samples, from the same starts, by one algorithm. Each is made once.

    Methods build on one another through it: ridge takes its k from ML, and LT(HKP) from ridge.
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
        """The finished ML fit, which the rules for k and d start from."""
        return Canonical(self.fit(MaximumLikelihood()), self.samples, self.algorithm)

    @cached_property
    def ml_slopes(self) -> Canonical:
        """The finished ML fit without its intercepts, for a method that shrinks only the slopes."""
        return replace(self.ml, spares_intercept=True)

    def fit(self, method: "Method") -> Fits:
        """Return the method's finished fits."""
        if method not in self._done:
            self._done[method] = method.fit(self, self.rules)
        return self._done[method]

    def run(self, shrinkage: Shrinkage, rules: Rules, stream: str = "ridge") -> Fits:
        """Iterate from the starts. Methods with the same `stream` get the same draws under SEM."""
        assert self.start is not None
        samples = replace(self.samples, keys=substreams(self.samples.keys, stream))
        return run(samples, self.model, self.start, shrinkage, self.algorithm, rules)


@dataclass(frozen=True)
class Method:
    """An estimator. A subclass gives its words and its `shrinkage`, and overrides what differs."""

    name: ClassVar[str]  # as users choose it
    title: ClassVar[str]  # in tables
    description: ClassVar[str]  # in a sentence
    unless_given: ClassVar[dict[str, str]] = {}  # in a sentence: how it chooses an option itself
    role: ClassVar[Role] = "built-in"
    algorithms: ClassVar[tuple[Algorithm, ...]] = ALGORITHMS
    stream: ClassVar[str] = "ridge"  # of SEM's draws
    takes_start: ClassVar[bool] = True  # whether a study's given start is meant for it
    shrinks: ClassVar[bool] = True  # so that the covariates' scale matters to it
    always_standardises: ClassVar[bool] = False
    retries: ClassVar[bool] = True  # whether a fit that ends badly is tried from another maximum
    is_slow: ClassVar[bool] = False  # whether a study should fit it in small batches
    bayesian: ClassVar[bool] = False
    k_adds_curvature: ClassVar[bool] = False  # whether prediction limits count k / σ² as precision
    why_no_intervals: ClassVar[str | None] = SHRINKAGE_HAS_NO_INTERVALS

    @property
    def needs_ml(self) -> bool:
        """Whether it is ML or builds on ML's fit, which too few rows do not determine."""
        return True

    @property
    def follows_textbook(self) -> bool:
        """Whether it, or its rule for k, comes from the literature on one standardised regression.

        That literature centres the data first, and so never shrinks the intercept. The paper does.
        """
        return False

    def spares_intercept(self, scaling: Scaling, model: Model) -> bool:
        """Tell whether only the slopes are shrunk, and only they enter the rules for k and d."""
        has_both = model.intercept and scaling.samples.design.shape[2] > 1
        return self.follows_textbook and scaling.is_standard and has_both

    def least_rows(self, J: int, q: int) -> int:
        """Return the fewest rows that it can fit, with q coefficients in each component."""
        return J * (q + 1 if self.needs_ml else 2)

    def why_no_intervals_under(self, algorithm: Algorithm) -> str | None:
        """Return a sentence, or None if its fits by this algorithm have intervals."""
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
        """Say in which units it is fitted. The arguments are those of an `Analysis`."""
        return Scale("standard" if standardize else "raw", standardize, stabilize and self.needs_ml)

    def searcher(self, samples: Samples, J: int) -> "Method | None":
        """Return the method whose maxima are its starts, or None if it needs none."""
        return MaximumLikelihood()

    def objective(self, scaling: Scaling, model: Model) -> Shrinkage:
        """Return what a search adds to the likelihood. Only a `searcher` is asked."""
        raise NotImplementedError

    def shrinkage(self, chain: Chain) -> Shrinkage:
        """Work out the M-step for the chain's samples."""
        raise NotImplementedError

    def fit(self, chain: Chain, rules: Rules) -> Fits:
        """Fit under these rules. The fits that it builds on keep the chain's rules."""
        spared = self.spares_intercept(chain.scaling, chain.model)
        with np.errstate(all="ignore"):
            shrinkage = replace(self.shrinkage(chain), spares_intercept=spared)
        return noting_separation(chain.run(shrinkage, rules, self.stream), chain.samples, spared)

    def _ml(self, chain: Chain) -> Canonical:
        """Return the finished ML fit of the coefficients that this method shrinks."""
        return chain.ml_slopes if self.spares_intercept(chain.scaling, chain.model) else chain.ml

    def _given_k(self, k: float | str, chain: Chain) -> Floats | float:
        """Return the user's number, or each component's k (B, J) by the rule of that name."""
        return _bounded(K_RULES[k](self._ml(chain))) if isinstance(k, str) else k


@dataclass(frozen=True)
class MaximumLikelihood(Method):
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
    name, title, description = "ridge", "Ridge", "ridge regression"
    unless_given: ClassVar = {"k": "Hoerl, Kennard and Baldwin's k"}
    k_adds_curvature = True

    k: float | str | None = None  # a number, or a key of `K_RULES`

    @property
    def fixed_k(self) -> float:
        """The k that lets it fit, and search, where ML cannot; otherwise 0."""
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
    """The paper's estimators, which differ in their usual k."""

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
        """Complete the M-step where the user gives no k."""
        raise NotImplementedError


@dataclass(frozen=True)
class LiuTypeHKP(LiuType):
    name, title, stream = "lt-hkp", "LT(HKP)", "lt-hkp"

    def with_usual_k(self, update: Shrinkage, chain: Chain) -> Shrinkage:
        return replace(update, k=hkb_k(chain.fit(Ridge())))


@dataclass(frozen=True)
class LiuTypeIterative(LiuType):
    name, title, stream = "lt-itr", "LT(ITR)", "lt-itr"
    unless_given: ClassVar = {"k": "k updated in each iteration"}

    def with_usual_k(self, update: Shrinkage, chain: Chain) -> Shrinkage:
        return replace(update, penalty_rule=state.PENALTY_FROM_EIGENVALUES)


@dataclass(frozen=True)
class Liu(Method):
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
    """Each component minimises RSS / 2n + λ Σ |β| over its standardised slopes and its n rows.

    Every λ sets out from the same pilot fit, so giving the λ that BIC chose repeats that fit.
    """

    name, title, description = "lasso", "Lasso", "the lasso"
    unless_given: ClassVar = {"penalty": "λ chosen by BIC"}
    always_standardises = True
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
        """Return what multiplies λ for each coefficient, as (B, J or 1, q)."""
        return _deviations(scaling.samples)

    def least_penalty(self, pilot: Fits, scaling: Scaling) -> Floats:
        """Return the λ that begins each sample's path."""
        noise = _gradient_noise(pilot, scaling.samples)
        # With too few rows for ML, a smaller λ would let a component pass through all of its own.
        return noise / 10 if pilot.penalty is None else noise

    def pilot_fit(self, chain: Chain) -> Fits:
        """Return the fit that every λ sets out from."""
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
    """Zou (2006): each slope's penalty is divided by the size of its pilot estimate."""

    name, title, description = "adaptive-lasso", "Adaptive lasso", "the adaptive lasso"

    def factors(self, pilot: Fits, scaling: Scaling) -> Floats:
        sizes = np.fmax(abs(pilot.coefficients) * scaling.unit[:, None, None], 1e-150)
        return (_deviations(scaling.samples) > 0) / sizes

    def least_penalty(self, pilot: Fits, scaling: Scaling) -> Floats:
        return _gradient_noise(pilot, scaling.samples) ** 2 * scaling.unit / 2

    def pilot_fit(self, chain: Chain) -> Fits:
        fits = super().pilot_fit(chain)
        # The scaled lasso's zeros would be final, and it has more of them than the tuned lasso.
        return fits if fits.penalty is None else chain.fit(Lasso())


@dataclass(frozen=True)
class Scad(Lasso):
    """Fan and Li (2001): a lasso whose penalty fades for large slopes."""

    name, title, description = "scad", "SCAD", "the SCAD penalty"
    update = state.SCAD


@dataclass(frozen=True)
class ScaledLasso(Method):
    """The pilot of sparse fits with few rows: a lasso whose λ follows each component's noise.

    A fixed λ would let a component pass through all its rows, and its variance collapse.
    """

    name = title = description = "scaled lasso"
    always_standardises = True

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
    """List the options that users can set."""
    return [each.name for each in fields(method)]


def liu_type_update(chain: Chain, d: Floats | float, pilot: str = "ridge") -> Shrinkage:
    """Return the Liu-type M-step, without its k. A d of NaN asks for Lemma 4's."""
    update = state.LIU if chain.rules.liu_update == "optimal" else state.LIU_SHRUNK_TWICE
    return Shrinkage(
        update=state.LIU_FROM_ML if pilot == "ml" else update,
        d=d,
        pilot_variances=chain.fit(METHODS[pilot]()).variances if np.isnan(d).any() else 0.0,
    )


def hkb_k(fits: Fits) -> Floats:
    """Return qσ² / β'β for each component (Hoerl, Kennard and Baldwin), with the fit's σ²."""
    q = fits.coefficients.shape[2]
    return _bounded(q * fits.variances / (fits.coefficients**2).sum(axis=2))


def _bounded(k: Floats) -> Floats:
    return np.fmin(k, LARGEST_K)


def _deviations(samples: Samples) -> Floats:
    """Return each column's standard deviation, as (B, 1, q). The intercept's is exactly 0."""
    counts = samples.frequency_weights[:, None]
    shares = counts / counts.sum(axis=2, keepdims=True)
    shifted = samples.design - samples.design[:, :1]
    return np.sqrt(np.fmax(shares @ shifted**2 - (shares @ shifted) ** 2, 0))


def _gradient_noise(pilot: Fits, samples: Samples) -> Floats:
    """Return the least standard deviation, over the components, of RSS / 2n's slope in a β."""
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
    """Raise each sample's λ step by step, and return that of its sound fit with the least BIC.

    A sample leaves the path when dropping every remaining slope could not make up for the fit lost.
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
