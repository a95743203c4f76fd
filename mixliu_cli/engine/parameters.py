"""A mixture's parameters, and the classes that hold a batch of mixtures or of fits.

Each kind of parameter, such as the weights or the coefficients, is called a *block*, and is a field
of `Parameters`. The code that packs, counts, scales, stores or prints parameters, or makes their
intervals, loops over the table `BLOCKS`.
"""

from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mixliu_cli.engine.families import GAUSSIAN, Components, Continuous, Family
from mixliu_cli.engine.kernels.state import Status
from mixliu_cli.engine.samples import Booleans, Floats, Integers, Samples, Stack
from mixliu_cli.engine.streams import Keys, substreams, uniforms

# `block` gives a dataclass field, not a shared default.
# ruff: noqa: RUF009


class Block(NamedTuple):
    """The description of one kind of parameter, such as the mixing weights or the variances."""

    singular: str
    symbol: str
    axes: str  # of J components, q coefficients and r coefficients of the weights
    scale: Literal["plain", "log", "logit"]  # on which its estimates are roughly normal
    unit_power: int  # the power of the response's unit that it carries
    start: float  # for a start that lacks it; in units of the start's variance if it has units

    def shape(self, J: int, q: int, r: int) -> tuple[int, ...]:
        """Return the shape of this kind of parameter in one mixture.

        The mixture has J components, each with q coefficients for its mean and r for its weight.
        """
        return tuple({"J": J, "q": q, "r": r}[axis] for axis in self.axes)


def block(
    singular: str,
    symbol: str,
    axes: str,
    scale: Literal["plain", "log", "logit"],
    unit_power: int = 0,
    start: float = 0.0,
    **options: Any,
) -> Any:
    """Declare a kind of parameter as a field of `Parameters`.

    The arguments are the fields of `Block`, and `options` go to `dataclasses.field`.
    """
    declared = Block(singular, symbol, axes, scale, unit_power, start)
    return field(metadata={"block": declared}, **options)


@dataclass(frozen=True)
class Parameters(Stack):
    """A number for each parameter of a batch of mixtures, such as its estimate or standard error.

    For B mixtures of J components with q coefficients, `weights` and `variances` are (B, J) and
    `coefficients` is (B, J, q). A parameter that the model lacks is None.
    """

    # With `weight_coefficients`, the weights are their means over the fitted rows.
    weights: Floats = block("weight", "π", "J", "logit")
    coefficients: Floats = block("coefficient", "β", "Jq", "plain", 1)
    variances: Floats = block("variance", "σ²", "J", "log", 2)  # ones for counts
    _: KW_ONLY
    df: Floats | None = block("degrees of freedom", "ν", "", "log", start=6, default=None)
    dispersions: Floats | None = block("dispersion", "α", "J", "plain", start=0.1, default=None)
    group_variances: Floats | None = block("group variance", "τ²", "J", "plain", 2, 1, default=None)
    weight_coefficients: Floats | None = block(
        "weight coefficient", "γ", "Jr", "plain", default=None
    )

    def blocks(self) -> dict[str, Floats]:
        """Return the array of each kind of parameter that this model has, by name."""
        return {name: values for name in BLOCKS if (values := getattr(self, name)) is not None}


BLOCKS: dict[str, Block] = {each.name: each.metadata["block"] for each in fields(Parameters)}


@dataclass(frozen=True)
class Model:
    """The form of the mixture to be fitted: its number of components J, family and constraints.

    Groups, exposures and covariates of the mixing weights come with the `Samples`.
    """

    J: int
    intercept: bool = True  # whether the design's first column is the intercept's ones
    family: Family = GAUSSIAN
    df: float | None = None  # of t components; None estimates them
    equal_variances: bool = False
    trim: float = 0.0  # the share of the rows that the likelihood leaves out

    @property
    def free_blocks(self) -> list[str]:
        """The names of the family's parameters that are estimated, such as 'variances'.

        The weights and coefficients are not listed, nor are degrees of freedom that the user fixed.
        """
        return [name for name in self.family.blocks if name != "df" or self.df is None]

    def is_shared(self, name: str) -> bool:
        """Tell whether all components share one value of a parameter, such as 'variances'."""
        return "J" not in BLOCKS[name].axes or (name == "variances" and self.equal_variances)

    def count_other_parameters(self, samples: Samples) -> int:
        """Count the model's free parameters other than the components' regression coefficients."""
        r = 1 if samples.weight_design is None else samples.weight_design.shape[2]
        return (self.J - 1) * r + sum(1 if self.is_shared(b) else self.J for b in self.free_blocks)


@dataclass(frozen=True)
class Mixtures(Parameters):
    """B mixtures of J regressions with q coefficients each.

    A batch of one applies to any number of samples, and one sample to any number of mixtures.
    """

    _: KW_ONLY
    family: Family = GAUSSIAN
    log_response: bool = False  # whether the regressions are of log y

    @staticmethod
    def repeated(
        weights: ArrayLike,
        coefficients: ArrayLike,
        variances: ArrayLike,
        count: int = 1,
        family: Family = GAUSSIAN,
        log_response: bool = False,
        **other_blocks: ArrayLike | None,
    ) -> "Mixtures":
        """Make a batch that holds `count` copies of the one mixture with these parameters."""
        given = {"weights": weights, "coefficients": coefficients, "variances": variances}
        arrays: dict[str, Any] = {
            name: np.asarray(values, dtype=float)[None].repeat(count, axis=0)
            for name, values in (given | other_blocks).items()
            if values is not None
        }
        return Mixtures(**arrays, family=family, log_response=log_response)

    def components(self, samples: Samples) -> Components:
        """Return the parameters of the response's distribution in each component and row.

        They include the linear predictor x'β, and are in the form that a `Family` takes.
        """
        others = {
            name: getattr(self, name).reshape(len(self), -1, 1) for name in self.family.blocks
        }
        exposure = 1.0 if samples.exposure is None else samples.exposure[:, None]
        return Components(self.coefficients @ samples.design.mT, exposure, **others)

    def modelled(self, samples: Samples) -> Samples:
        """Return the samples with the response that the regressions describe: y, or log y."""
        return replace(samples, response=np.log(samples.response)) if self.log_response else samples

    def component_means(self, at: Components) -> Floats:
        """Return the mean of y in each component and row, as (B, J, n), given their parameters.

        For a model of log y, this is the mean of y itself.
        """
        if self.log_response and isinstance(self.family, Continuous):
            return self.family.mean_of_exponential(at)
        return self.family.mean(at)

    def means(self, samples: Samples) -> Floats:
        """Return the mean of y in each component and row of the samples, as (B, J, n)."""
        return self.component_means(self.components(samples))

    def mixing_probabilities(self, samples: Samples) -> Floats:
        """Return the mixing weight π_j of each component in each row, as (B, J, n).

        Where the weights depend on no covariate, the shape is (B, J, 1).
        """
        if self.weight_coefficients is None or samples.weight_design is None:
            return self.weights[:, :, None]
        return _normalised(self.weight_coefficients @ samples.weight_design.mT)

    def mean(self, samples: Samples) -> Floats:
        """Return each row's predicted response (B, n), which is the mean of the mixture."""
        return (self.mixing_probabilities(samples) * self.means(samples)).sum(axis=1)

    @np.errstate(all="ignore")
    def log_joint(self, samples: Samples) -> Floats:
        """Return log π_j f_j(y) for each component j and row, as (B, J, n).

        π_j is the mixing weight and f_j the component's density. With groups, each row carries the
        value for its whole group.
        """
        samples, log_weights = self.modelled(samples), np.log(self.mixing_probabilities(samples))
        shared, rest = self.family.log_density(samples, self.components(samples))
        if self.log_response:
            rest = rest - samples.response[:, None]  # the Jacobian
        if samples.groups is None:
            return log_weights + shared + rest
        counted = (shared + rest) * samples.frequency_weights[:, None]
        return log_weights + samples.group_sums(counted)

    def log_density(self, samples: Samples) -> Floats:
        """Return each row's term of the log-likelihood, as (B, n).

        A group's term is divided among its rows, so the rows' terms always sum to the total.
        """
        return _log_sum(self.log_joint(samples)) * samples.unit_shares

    def responsibilities(self, samples: Samples) -> Floats:
        """Return τ, the probability that each row came from each component, as (B, J, n)."""
        return _normalised(self.log_joint(samples))

    def draw(self, sample: Samples, keys: Keys) -> Samples:
        """Simulate new responses from one mixture at one sample's covariates.

        Returns a batch with one simulated sample for each random key in `keys`.
        """
        sample = sample.repeated_rows()
        n = sample.design.shape[1]
        drawn = replace(sample[np.zeros(len(keys), dtype=int)], keys=keys)
        chances = uniforms(substreams(keys, "components"), n)
        if sample.groups is not None:
            chances = chances[:, sample.groups[0]]
        edges = self.mixing_probabilities(sample).cumsum(axis=1)[:, :-1]
        members, shape = (chances[:, None] > edges).sum(axis=1), (self.weights.shape[1], n)
        at = self.components(sample).mapped(
            lambda values: np.broadcast_to(values[0], shape)[members, np.arange(n)][:, None]
        )
        response = self.family.draw(drawn, at)[:, 0]
        return replace(drawn, response=np.exp(response) if self.log_response else response)

    def reordered(self, order: Integers) -> Self:
        """Return the mixtures with their components put in a new order.

        `order` (B, J) lists, for each mixture, the old positions of the components in their new
        order.
        """
        members = np.arange(len(self))[:, None]
        moved = self.mapped(lambda array: array[members, order] if array.ndim > 1 else array)
        if (logits := moved.weight_coefficients) is not None:
            logits -= logits[:, :1].copy()  # the first component is the reference
        return moved


@dataclass(frozen=True, kw_only=True)
class Fits(Mixtures):
    """A batch of fitted mixtures: the estimates, with each fit's k, d, likelihood and status."""

    k: Floats  # (B, J)
    d: Floats  # (B, J)
    log_likelihood: Floats  # (B,)
    objective: Floats  # (B,): what the fit stopped on, such as the penalised log-likelihood
    iterations: Integers  # (B,): M-steps taken
    status: Integers  # (B,): values of `Status`
    agreeing_starts: Integers  # (B,): starts of the search that reached the maximum used
    penalty: Floats | None = None  # (B,): the λ of a sparse fit
    warnings: Integers | None = None  # (B,): how many a plug-in raised in each fit
    first_warning: NDArray[np.object_] | None = None  # (B,): the first one's message, or None

    @property
    def failed(self) -> Booleans:
        """A mask of the fits that stopped for a reason other than convergence or the limit.

        The limit is that on the number of iterations.
        """
        return self.status > Status.ITERATION_LIMIT

    @property
    def broken(self) -> Booleans:
        """A mask of the fits that failed and left no usable likelihood.

        These are the `failed` fits, except for those that failed by separation. A separated fit has
        no finite maximum, but its likelihood is near its upper bound and can be compared with
        others.
        """
        return self.failed & (self.status != Status.SEPARATED)

    @property
    def is_sparse(self) -> bool:
        """Whether a sparse method, such as the lasso, made these fits, and so chose their zeros.

        Code that has the `Method` at hand asks its `is_sparse` instead.
        """
        return self.penalty is not None

    @property
    def coefficient_counts(self) -> Integers:
        """How many coefficients each component has estimated, as (B, J).

        A coefficient that a sparse method, such as the lasso, set to zero is not counted.
        """
        if not self.is_sparse:
            return np.full(self.weights.shape, self.coefficients.shape[2])
        return np.count_nonzero(self.coefficients, axis=2)

    def reported_limits(self) -> tuple[Parameters, Parameters] | None:
        """Return the confidence limits, lower and upper, that a user's own fitter reported.

        Built-in methods report none, and this returns None.
        """
        return None

    def reported_numbers(self) -> dict[str, Floats]:
        """Return any further numbers that a user's own fitter reported for each fit, by name."""
        return {}


def cheapest_order(costs: Floats) -> Integers:
    """Match each mixture's components to labels, such as the true ones, at least total cost.

    `costs` has the shape (mixtures, labels, components). Returns the component that each label
    gets, as (mixtures, labels).
    """
    costs = np.nan_to_num(costs, nan=1e300, posinf=1e300)
    order = costs.argmin(axis=2)
    # Mostly each label has a cheapest component that no other wants, and no search is needed.
    clear = (costs == costs.min(axis=2, keepdims=True)).sum(axis=1) == 1
    clear &= np.sort(order) == np.arange(costs.shape[1])
    for member in np.flatnonzero(~clear.all(axis=1)):
        from scipy.optimize import linear_sum_assignment

        order[member] = linear_sum_assignment(costs[member])[1]
    return order


def _log_sum(joint: Floats) -> Floats:
    largest = joint.max(axis=1)
    with np.errstate(invalid="ignore"):
        return largest + np.log(np.exp(joint - largest[:, None]).sum(axis=1))


def _normalised(logs: Floats) -> Floats:
    return np.exp(logs - _log_sum(logs)[:, None])
