"""The families: the distributions that a component's response can have.

Each family is one object that knows its link, density, derivatives, random draws and names. Other
code asks a family what it needs, and never which one it is. `kernels/densities.py` has the compiled
half of each family, which its `code` selects.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from mixliu_cli.engine.kernels import state
from mixliu_cli.engine.samples import Floats, Samples, Stack
from mixliu_cli.engine.streams import substreams, uniforms
from mixliu_cli.errors import OptionError
from mixliu_cli.words import option, suggest

Array = Any  # a number, or an array that broadcasts against (B, J, n)
DF_STEP = 2e-4  # of the central differences in 1/ν
ETA = "predictors"  # among the names of a row's derivatives


@dataclass(frozen=True)
class Components(Stack):
    """The parameters of the response's distribution, in each component and row.

    Every field broadcasts against the shape (samples, components, rows).
    """

    predictors: Array  # η = x'β
    exposure: Array = 1.0  # multiplies a count's mean; a binomial row's trials
    variances: Array = 1.0  # for t, the square of the scale
    df: Array = None
    dispersions: Array = None
    group_variances: Array = None


class Regression(NamedTuple):
    """A weighted least-squares problem: a design, with working weights and residuals.

    A family's M-step solves one such problem, or with a random intercept the sum of two.
    """

    design: Floats  # (B, n, q)
    weights: Array
    residuals: Array


class Derivatives(NamedTuple):
    """The first and minus the second derivatives of each row's log density, by parameter name.

    The parameters are the linear predictor η = x'β and the family's others. Those are taken on the
    scales on which their intervals are made: log σ², 1/ν for the degrees of freedom ν, the
    dispersion α and the group variance τ².
    """

    design: Floats  # (B, n, q)
    first: dict[str, Array]
    minus_second: dict[tuple[str, str], Array]  # each pair once, with η last


class Family:
    """The base class of response distributions, such as the normal or the Poisson.

    A family subclasses `Continuous` or `Discrete`. In its methods, `at` holds the parameters of
    each component in each row, and results have the shape (samples, components, rows).
    """

    name: ClassVar[str]  # as users choose it
    title: ClassVar[str]  # as in "normal components"
    regression: ClassVar[str]  # a noun whose plural adds an s, such as "logistic regression"
    code: ClassVar[int]
    blocks: ClassVar[tuple[str, ...]] = ()  # its parameters besides the weights and coefficients
    discrete: ClassVar[bool] = False  # whether responses are counts, with a link and no units
    size: ClassVar[str | None] = None  # what users call its exposure, if it has one
    bounded: ClassVar[bool] = False  # whether a response is at most that
    needs_groups: ClassVar[bool] = False
    search_cost: ClassVar[int] = 1  # a long search spares its starts by this factor
    largest_predictor: ClassVar[float | None] = None  # for which a response can be drawn
    intercept_variance: ClassVar[float] = 1.0  # of typical components, on the standardised scale
    variance_title: ClassVar[str] = "variance"
    reading: ClassVar[str | None] = None  # how to read the estimates
    rate: ClassVar[str] = "{}"  # the mean for one unit of exposure, given the response's name
    separation: ClassVar[str] = ""  # how responses can drive a coefficient to infinity

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other)

    def __hash__(self) -> int:
        return hash(type(self))

    def mean(self, at: Components) -> Array:
        """Return the mean of the response in each component and row."""
        raise NotImplementedError

    def variance(self, at: Components) -> Array:
        """Return the variance of the response in each component and row.

        For t components it is the squared scale, which exists even where the variance does not.
        """
        raise NotImplementedError

    def cdf(self, response: Array, at: Components) -> Array:
        """Return the distribution function P(Y ≤ response), in each component and row."""
        raise NotImplementedError

    def quantile(self, probability: Array, at: Components) -> Array:
        """Return the least y with P(Y ≤ y) ≥ `probability`, in each component and row."""
        raise NotImplementedError

    def tails(self, response: Array, at: Components) -> tuple[Array, Array]:
        """Return P(Y < response) and P(Y ≤ response), which differ only for counts."""
        at_most = self.cdf(response, at)
        return self.cdf(response - 1, at) if self.discrete else at_most, at_most

    def draw(self, samples: Samples, at: Components) -> Floats:
        """Draw a random response (B, 1, n) for each row, using each sample's random key."""
        n = samples.response.shape[1]
        return self.quantile(uniforms(substreams(samples.keys, "errors"), 1, n), at)

    def log_density(self, samples: Samples, at: Components) -> tuple[Array, Array]:
        """Return each row's log density in each component, as two terms to be added.

        The first term is the same for all rows of a component, and so is cheaper to keep apart.
        """
        raise NotImplementedError

    def log_constant(self, response: Array, exposure: Array) -> Array:
        """Return the term of the log density that has no parameter, such as Poisson's −log y!.

        The compiled loop leaves this term out, and Python adds it afterwards.
        """
        return 0.0

    def derivatives(self, samples: Samples, at: Components) -> list[Derivatives]:
        """Return the first and second derivatives of each row's log density in the parameters.

        The list has one term, or with a random intercept two terms that are to be added.
        """
        raise NotImplementedError

    def boundary_information(self, samples: Samples, at: Components) -> dict[str, Array]:
        """Return one row's expected information on each parameter that has a bound, by name.

        An example is the negative binomial's dispersion, which cannot go below 0. For an estimate
        at its bound, this stands in for the observed information, which may be negative there.
        """
        return {}

    def regressions(self, samples: Samples, at: Components) -> list[Regression]:
        """Return the weighted least-squares problems that approximate the likelihood in β.

        Their weights and residuals are the working ones of iteratively reweighted least squares.
        """
        raise NotImplementedError

    def linearised(self, response: Array, exposure: Array) -> Array:
        """Return the response on the scale of the linear predictor, such as a count's logarithm.

        The values are kept finite. Random starts draw their lines through them.
        """
        return response

    def exposure_unit(self, rate: Array) -> Array:
        """Return what to multiply the exposures by, so that `rate` has a linear predictor of 0.

        This centres Poisson counts before they are shrunk. It is 1 for a family in which rescaling
        the exposure does not shift the intercept.
        """
        return np.ones_like(rate)

    def given_group(self, samples: Samples, at: Components) -> Components:
        """Return the distribution of a new response in a group whose other responses are known.

        `samples` holds the known rows. Only a random intercept makes the result differ from `at`.
        """
        return at


class Continuous(Family):
    """A family of continuous responses, with the mean x'β and a scale for each component."""

    blocks: ClassVar[tuple[str, ...]] = ("variances",)

    def mean(self, at: Components) -> Array:
        return at.predictors

    def variance(self, at: Components) -> Array:
        return at.variances

    def mean_of_exponential(self, at: Components) -> Array:
        """Return the mean of y in a model where log y has this distribution."""
        return np.exp(at.predictors + self.variance(at) / 2)

    def regressions(self, samples: Samples, at: Components) -> list[Regression]:
        residuals = samples.response[:, None] - at.predictors
        return [Regression(samples.design, self._weight(residuals, at), residuals)]

    def derivatives(self, samples: Samples, at: Components) -> list[Derivatives]:
        residuals = samples.response[:, None] - at.predictors
        slope, curvature = self._slopes(residuals, at)
        mixed = (slope + curvature * residuals) / 2
        first = {ETA: slope, "variances": (slope * residuals - 1) / 2}
        second = {
            (ETA, ETA): curvature,
            ("variances", ETA): mixed,
            ("variances", "variances"): mixed * residuals / 2,
        }
        return [Derivatives(samples.design, first, second)]

    def _weight(self, residuals: Array, at: Components) -> Array:
        return 1.0

    def _slopes(self, residuals: Array, at: Components) -> tuple[Array, Array]:
        """Return the first derivative of the log density in x'β, and minus the second."""
        return residuals / at.variances, 1 / at.variances


class Normal(Continuous):
    """Normal errors, with a variance for each component: the paper's model."""

    name, title, regression = "gaussian", "normal", "regression"
    code = state.NORMAL

    def log_density(self, samples: Samples, at: Components) -> tuple[Array, Array]:
        squares = (samples.response[:, None] - at.predictors) ** 2
        return -0.5 * np.log(2 * np.pi * at.variances), squares * (-0.5 / at.variances)

    def cdf(self, response: Array, at: Components) -> Array:
        return special.ndtr((response - at.predictors) / np.sqrt(self.variance(at)))

    def quantile(self, probability: Array, at: Components) -> Array:
        return at.predictors + np.sqrt(self.variance(at)) * special.ndtri(probability)


class RandomIntercept(Normal):
    """Normal errors, and a normal intercept of variance τ² that the rows of a group share.

    A group of m rows has two independent parts: its deviations from its mean, with the variance
    σ², and that mean, with the variance (σ² + mτ²) / m.
    """

    title, regression = "random-intercept normal", "random-intercept regression"
    code = state.RANDOM_INTERCEPT
    blocks = ("variances", "group_variances")
    needs_groups = True
    search_cost = 8

    def variance(self, at: Components) -> Array:
        return at.variances + at.group_variances

    def draw(self, samples: Samples, at: Components) -> Floats:
        errors = uniforms(substreams(samples.keys, "errors"), 1, samples.response.shape[1])
        shared = np.sqrt(at.group_variances) * group_normals(samples)[:, None]
        return at.predictors + shared + np.sqrt(at.variances) * special.ndtri(errors)

    def log_density(self, samples: Samples, at: Components) -> tuple[Array, Array]:
        within, between, size, total = self._parts(samples, at)
        squares = within**2 / at.variances + between**2 / total
        rest = -0.5 * (squares + np.log(total / at.variances) / size)
        return -0.5 * np.log(2 * np.pi * at.variances), rest

    def regressions(self, samples: Samples, at: Components) -> list[Regression]:
        within, between, _, total = self._parts(samples, at)
        means = samples.group_means(samples.design.mT).mT
        return [
            Regression(samples.design - means, 1.0, within),
            Regression(means, at.variances / total, between),
        ]

    def derivatives(self, samples: Samples, at: Components) -> list[Derivatives]:
        within, between, size, total = self._parts(samples, at)
        means = samples.group_means(samples.design.mT).mT
        about_means = replace(at, predictors=samples.response[:, None] - within)
        (inner,) = super().derivatives(samples, about_means)
        inner.first["variances"] += 0.5 / size  # the group's mean takes one of its rows
        # In the total v = σ² + mτ², and then by the chain rule.
        slope = (between**2 / total - 1 / size) / (2 * total)
        curvature = (between**2 / total - 0.5 / size) / total**2
        moves = {"variances": at.variances, "group_variances": size}
        first = {ETA: between / total} | {name: slope * move for name, move in moves.items()}
        second = {(name, ETA): move * between / total**2 for name, move in moves.items()}
        second |= {
            (ETA, ETA): 1 / total,
            ("variances", "variances"): (curvature * at.variances - slope) * at.variances,
            ("group_variances", "variances"): curvature * at.variances * size,
            ("group_variances", "group_variances"): curvature * size**2,
        }
        return [inner._replace(design=samples.design - means), Derivatives(means, first, second)]

    def boundary_information(self, samples: Samples, at: Components) -> dict[str, Array]:
        _, _, size, total = self._parts(samples, at)
        return {"group_variances": size / (2 * total**2)}

    def given_group(self, samples: Samples, at: Components) -> Components:
        between = self._parts(samples, at)[1]
        left = 1 / (1 + samples.group_sizes[:, None] * at.group_variances / at.variances)
        shifted = at.predictors + (1 - left) * between
        return replace(at, predictors=shifted, group_variances=left * at.group_variances)

    def _parts(self, samples: Samples, at: Components) -> tuple[Array, Array, Array, Array]:
        """Return what a random intercept's density is made of, in each component and row.

        These are: the residual less its group's mean residual, that mean, the group's size m, and
        σ² + mτ², where σ² is the variance within groups and τ² that between them.
        """
        residuals = samples.response[:, None] - at.predictors
        between = samples.group_means(residuals)
        size = np.maximum(samples.group_sizes, 1e-9)[:, None]
        return residuals - between, between, size, at.variances + size * at.group_variances


class StudentT(Continuous):
    """Student's t errors, with a scale for each component and shared degrees of freedom."""

    name, title, regression = "t", "t", "t regression"
    code = state.T
    blocks = ("variances", "df")
    variance_title = "squared scale"

    def mean_of_exponential(self, at: Components) -> Array:
        """Return the median of y where log y is a t variable, since y then has no mean."""
        return np.exp(at.predictors)

    def log_density(self, samples: Samples, at: Components) -> tuple[Array, Array]:
        squares = (samples.response[:, None] - at.predictors) ** 2 / at.variances
        height = -special.betaln(at.df / 2, 0.5) - 0.5 * np.log(at.df * at.variances)
        return height, -(at.df + 1) / 2 * np.log1p(squares / at.df)

    def cdf(self, response: Array, at: Components) -> Array:
        return special.stdtr(at.df, (response - at.predictors) / np.sqrt(at.variances))

    def quantile(self, probability: Array, at: Components) -> Array:
        return at.predictors + np.sqrt(at.variances) * special.stdtrit(at.df, probability)

    def derivatives(self, samples: Samples, at: Components) -> list[Derivatives]:
        (found,) = super().derivatives(samples, at)
        residuals = samples.response[:, None] - at.predictors
        near = [replace(at, df=1 / (1 / at.df + side * DF_STEP)) for side in (-1, 0, 1)]
        below, middle, above = (np.add(*self.log_density(samples, each)) for each in near)
        found.first["df"] = (above - below) / (2 * DF_STEP)
        found.minus_second["df", "df"] = (2 * middle - above - below) / DF_STEP**2
        below, above = (self._slopes(residuals, each)[0] for each in near[::2])
        found.minus_second["df", ETA] = mixed = (below - above) / (2 * DF_STEP)
        found.minus_second["df", "variances"] = mixed * residuals / 2
        return [found]

    def boundary_information(self, samples: Samples, at: Components) -> dict[str, Array]:
        return {"df": 1.5}  # of a normal row on 1/ν, when σ is unknown

    def _weight(self, residuals: Array, at: Components) -> Array:
        return (at.df + 1) / (at.df + residuals**2 / at.variances)

    def _slopes(self, residuals: Array, at: Components) -> tuple[Array, Array]:
        weight = self._weight(residuals, at) / at.variances
        slope = weight * residuals
        return slope, weight - 2 * slope**2 / (at.df + 1)


class Discrete(Family):
    """A family of counts, fitted through a link function as a generalised linear model.

    A row's working weight is minus the second derivative of its log density in x'β.
    """

    discrete = True
    intercept_variance = 10.0  # log-odds and log-rates range widely

    def regressions(self, samples: Samples, at: Components) -> list[Regression]:
        slope, curvature = self._slopes(samples.response[:, None], at)
        residuals = slope / np.maximum(curvature, state.LEAST_WORKING_WEIGHT)
        return [Regression(samples.design, curvature, residuals)]

    def derivatives(self, samples: Samples, at: Components) -> list[Derivatives]:
        slope, curvature = self._slopes(samples.response[:, None], at)
        return [Derivatives(samples.design, {ETA: slope}, {(ETA, ETA): curvature})]

    def quantile(self, probability: Array, at: Components) -> Array:
        """Return the least count y with P(Y ≤ y) ≥ `probability`, in each component and row.

        It is found by bisection, between the bounds that Chebyshev's inequality gives.
        """
        mean, variance = self.mean(at), self.variance(at)
        low = np.maximum(np.floor(mean - np.sqrt(variance / probability)), 0) - 1
        high = np.ceil(mean + np.sqrt(variance / (1 - probability)))
        for _ in range(int(np.log2(np.nanmax(high - low, initial=1))) + 1):
            middle = np.ceil((low + high) / 2)
            below = self.cdf(middle, at) < probability
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high

    def _slopes(self, response: Array, at: Components) -> tuple[Array, Array]:
        """Return the first derivative of the log density in x'β, and minus the second."""
        return response - self.mean(at), self.variance(at)


class Poisson(Discrete):
    """Poisson counts, with the mean exposure × exp(x'β)."""

    name, title, regression = "poisson", "Poisson", "Poisson regression"
    code = state.POISSON
    size = "exposure"
    largest_predictor = 34  # a float holds whole numbers up to e^36
    reading = "The coefficients give the logarithm of the mean count."
    rate = "{}, per unit of exposure"
    separation = "a component's counts are all 0, throughout or for some of the covariates' values"

    def mean(self, at: Components) -> Array:
        return at.exposure * np.exp(np.minimum(at.predictors, state.LARGEST_LOG_MEAN))

    def variance(self, at: Components) -> Array:
        return self.mean(at)

    def log_density(self, samples: Samples, at: Components) -> tuple[Array, Array]:
        y = samples.response[:, None]
        return 0.0, y * at.predictors - self.mean(at) + self.log_constant(y, at.exposure)

    def log_constant(self, response: Array, exposure: Array) -> Array:
        return response * np.log(exposure) - special.gammaln(response + 1)

    def linearised(self, response: Array, exposure: Array) -> Array:
        return np.log((response + 0.5) / exposure)

    def exposure_unit(self, rate: Array) -> Array:
        return np.where(rate > 0, rate, 1.0)

    def cdf(self, response: Array, at: Components) -> Array:
        return np.where(response < 0, 0.0, special.pdtr(response, self.mean(at)))


class NegativeBinomial(Poisson):
    """Negative binomial counts, of variance μ + αμ², where α is each component's dispersion."""

    name, title, regression = "negbin", "negative binomial", "negative binomial regression"
    code = state.NEGATIVE_BINOMIAL
    blocks = ("dispersions",)
    search_cost = 30  # its iterations are slow, and a needless component takes thousands of them
    reading = f"{Poisson.reading} A count's variance is μ + αμ², where α is the dispersion."

    def variance(self, at: Components) -> Array:
        mean = self.mean(at)
        return mean * (1 + at.dispersions * mean)

    def log_density(self, samples: Samples, at: Components) -> tuple[Array, Array]:
        y, size = samples.response[:, None], 1 / at.dispersions
        # log Γ(y + θ) − log Γ(θ) − y log θ, through betaln, which stays exact for a large θ.
        counts = np.maximum(y, 1)
        gammas = special.gammaln(counts) - special.betaln(counts, size) - counts * np.log(size)
        kernel = y * at.predictors - (y + size) * np.log1p(at.dispersions * self.mean(at))
        return 0.0, gammas + kernel + self.log_constant(y, at.exposure)

    def cdf(self, response: Array, at: Components) -> Array:
        odds = at.dispersions * self.mean(at)
        inside = special.betainc(1 / at.dispersions, np.floor(response) + 1, 1 / (1 + odds))
        return np.where(response < 0, 0.0, inside)

    def derivatives(self, samples: Samples, at: Components) -> list[Derivatives]:
        (found,) = super().derivatives(samples, at)
        # Below this α, the differences of digamma functions would be mostly rounding error.
        y, mean, size = samples.response[:, None], self.mean(at), 1 / np.fmax(at.dispersions, 1e-4)
        gap = (mean - y) / (size + mean)
        first = special.digamma(y + size) - special.digamma(size) - np.log1p(mean / size) + gap
        second = special.polygamma(1, y + size) - special.polygamma(1, size)
        second += (mean / size - gap) / (size + mean)
        found.first["dispersions"] = -(size**2) * first
        found.minus_second["dispersions", "dispersions"] = -(size**3) * (size * second + 2 * first)
        found.minus_second["dispersions", ETA] = (
            (y - mean) * mean / (1 + at.dispersions * mean) ** 2
        )
        return [found]

    def boundary_information(self, samples: Samples, at: Components) -> dict[str, Array]:
        return {"dispersions": 0.5 / (at.dispersions + 1 / self.mean(at)) ** 2}

    def _slopes(self, response: Array, at: Components) -> tuple[Array, Array]:
        mean = self.mean(at)
        damping = 1 / (1 + at.dispersions * mean)
        return (response - mean) * damping, mean * (1 + at.dispersions * response) * damping**2


class Binomial(Discrete):
    """Binomial counts of successes, with the log-odds x'β. The exposure is the number of trials."""

    name, title, regression = "binomial", "binomial", "logistic regression"
    code = state.BINOMIAL
    size, bounded = "trials", True
    reading = "The coefficients give the log-odds of a success."
    rate = "{}, as a proportion"
    separation = "in one component, a line in the covariates parts the successes from the failures"

    def mean(self, at: Components) -> Array:
        return at.exposure * special.expit(at.predictors)

    def variance(self, at: Components) -> Array:
        return self.mean(at) * special.expit(-at.predictors)

    def log_density(self, samples: Samples, at: Components) -> tuple[Array, Array]:
        y = samples.response[:, None]
        kernel = y * at.predictors - at.exposure * np.logaddexp(0, at.predictors)
        return 0.0, kernel + self.log_constant(y, at.exposure)

    def log_constant(self, response: Array, exposure: Array) -> Array:
        return -special.betaln(response + 1, exposure - response + 1) - np.log1p(exposure)

    def linearised(self, response: Array, exposure: Array) -> Array:
        return np.log((response + 0.5) / (exposure - response + 0.5))

    def cdf(self, response: Array, at: Components) -> Array:
        successes, failures = np.floor(response), at.exposure - np.floor(response)
        inside = special.betainc(failures, successes + 1, special.expit(-at.predictors))
        return np.where(successes < 0, 0.0, np.where(failures <= 0, 1.0, inside))


GAUSSIAN = Normal()
FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (GAUSSIAN, StudentT(), Poisson(), Binomial(), NegativeBinomial())
}


def find_family(name: str, random_intercept: bool = False) -> Family:
    """Return the family of this name, or raise `OptionError`."""
    if not isinstance(name, str) or name not in FAMILIES:
        raise OptionError(f"There is no family '{name}'. {suggest(str(name), FAMILIES)}", "family")
    if random_intercept and name != RandomIntercept.name:
        raise OptionError(
            f"Only normal components can have a random intercept, not {FAMILIES[name].title} ones. "
            f"Use {option('robust', True)} for intervals that allow for the groups.",
            "random_intercept",
        )
    return RandomIntercept() if random_intercept else FAMILIES[name]


def group_normals(samples: Samples) -> Floats:
    """Draw a standard normal (B, n) for each row, the same for all rows of a group."""
    draws = uniforms(substreams(samples.keys, "group effects"), samples.response.shape[1])
    return special.ndtri(
        draws if samples.groups is None else np.take_along_axis(draws, samples.groups, 1)
    )
