"""The distributions, here called laws, of a study's errors, covariates and outliers.

A new law is a line in `ERROR_LAWS` or `COVARIATE_LAWS`.
"""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_serializer, model_validator
from scipy import special

from mixliu_cli.engine import Booleans, Floats
from mixliu_cli.engine.streams import Keys, substreams, uniforms
from mixliu_cli.studies.config.fields import ConfigError, Part, Word, described
from mixliu_cli.words import counted, spelling


class ErrorLaw(NamedTuple):
    """One distribution that simulated errors can have: its names, options and how it is drawn."""

    title: str  # in tables
    phrase: Callable[["Errors"], str]  # in a sentence
    options: tuple[str, ...]  # fields of `Errors`
    # From uniform numbers (B, n) and each sample's key, to errors of mean 0 and variance 1.
    draw: Callable[["Errors", Floats, Keys], Floats]
    variance: Callable[["Errors"], float] = lambda errors: 1.0  # of the law as it stands


def _normal(errors: "Errors", draws: Floats, keys: Keys) -> Floats:
    return special.ndtri(draws)


def _t(errors: "Errors", draws: Floats, keys: Keys) -> Floats:
    return special.stdtrit(errors.df, draws) * np.sqrt(errors.squared_t_scale)


def _laplace(errors: "Errors", draws: Floats, keys: Keys) -> Floats:
    return np.sign(0.5 - draws) * np.log(2 * np.minimum(draws, 1 - draws)) / np.sqrt(2)


def _chi2(errors: "Errors", draws: Floats, keys: Keys) -> Floats:
    return (2 * special.gammaincinv(errors.df / 2, draws) - errors.df) / np.sqrt(2 * errors.df)


def _contaminated(errors: "Errors", draws: Floats, keys: Keys) -> Floats:
    wide = uniforms(substreams(keys, "contamination"), draws.shape[1]) < errors.share
    unscaled = special.ndtri(draws) * np.where(wide, errors.scale, 1)
    return unscaled / np.sqrt(errors.natural_variance)


ERROR_LAWS = {
    "normal": ErrorLaw("normal", lambda errors: "normal errors", (), _normal),
    "t": ErrorLaw(
        "t",
        lambda errors: f"t errors with {counted(errors.df, 'degree')} of freedom",
        ("df",),
        _t,
        lambda errors: 1 / errors.squared_t_scale,
    ),
    "laplace": ErrorLaw(
        "Laplace", lambda errors: "Laplace errors", (), _laplace, lambda errors: 2.0
    ),
    "chi2": ErrorLaw(
        "χ²",
        lambda errors: f"centred χ² errors with {counted(errors.df, 'degree')} of freedom",
        ("df",),
        _chi2,
        lambda errors: 2 * errors.df,
    ),
    "contaminated": ErrorLaw(
        "contaminated",
        lambda errors: (
            f"normal errors of which a share of {errors.share:g} have {errors.scale:g} times the "
            "standard deviation"
        ),
        ("share", "scale"),
        _contaminated,
        lambda errors: 1 + errors.share * (errors.scale**2 - 1),
    ),
}
_ErrorLawName: Any = Literal[*ERROR_LAWS]


class CovariateLaw(NamedTuple):
    """One distribution that simulated covariates can have: its words, options and moments.

    Correlated normal covariates are drawn first, and then transformed to have this distribution.
    """

    phrase: Callable[["Covariates"], str]  # in a sentence
    options: tuple[str, ...]  # fields of `Covariates`
    from_normal: Callable[["Covariates", Floats], Floats]
    # The mean, and the covariance of two whose normals have this correlation.
    moments: Callable[["Covariates", Floats], tuple[float, Floats]]
    discrete: bool = False  # whether two rows can have the same value


def _uniform_moments(law: "Covariates", correlation: Floats) -> tuple[float, Floats]:
    covariance = (law.high - law.low) ** 2 * np.arcsin(correlation / 2) / (2 * np.pi)
    return (law.low + law.high) / 2, covariance


def _bernoulli_moments(law: "Covariates", correlation: Floats) -> tuple[float, Floats]:
    slope = np.sqrt((1 - correlation) / (1 + correlation))
    both = law.share - 2 * special.owens_t(special.ndtri(law.share), slope)
    return law.share, both - law.share**2


COVARIATE_LAWS = {
    "normal": CovariateLaw(
        lambda law: "normal covariates", (), lambda law, z: z, lambda law, r: (0.0, r)
    ),
    "uniform": CovariateLaw(
        lambda law: f"covariates uniform on ({law.low:g}, {law.high:g})",
        ("low", "high"),
        lambda law, z: law.low + (law.high - law.low) * special.ndtr(z),
        _uniform_moments,
    ),
    "bernoulli": CovariateLaw(
        lambda law: f"covariates that are 1 with probability {law.share:g} and otherwise 0",
        ("share",),
        lambda law, z: 1.0 * (special.ndtr(-z) < law.share),
        _bernoulli_moments,
        discrete=True,
    ),
}
_CovariateLawName: Any = Literal[*COVARIATE_LAWS]
_Place = Annotated[float, Field(ge=-1e12, le=1e12)]
_Share = Annotated[float, Field(gt=0, lt=1)]


class _Distribution(Part):
    """A config's block that names a distribution, and sets that distribution's options."""

    word_key = "distribution"
    laws: ClassVar[Mapping[str, Any]]

    distribution: str

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        for name, law in self.laws.items():
            for key in self.model_fields_set.intersection(law.options) - self.options.keys():
                raise ConfigError(f"this goes with 'distribution: {name}'. Add that line.", key)
        return self

    @model_serializer
    def _given_options_only(self) -> dict[str, Any]:
        keys = type(self).model_fields
        changed = {key: value for key, value in self if value != keys[key].default}
        return {"distribution": self.distribution, **self.options, **changed}

    @property
    def law(self) -> Any:
        return self.laws[self.distribution]

    @property
    def options(self) -> dict[str, float]:
        return {key: getattr(self, key) for key in self.law.options}

    @property
    def label(self) -> str:
        options = ", ".join(f"{value:.15g}" for value in self.options.values())
        return f"{self.distribution}({options})" if options else self.distribution

    @property
    def phrase(self) -> str:
        return self.law.phrase(self)


class Covariates(_Distribution):
    """The distribution of the simulated covariates."""

    laws = COVARIATE_LAWS

    distribution: Annotated[_CovariateLawName, Word] = described("normal", "The law's name.")
    low: _Place = described(0, "The least value, for uniform.")
    high: _Place = described(1, "The greatest value, for uniform.")
    share: _Share = described(0.5, "The probability of a 1, for bernoulli.")

    @property
    def discrete(self) -> bool:
        """Whether the covariates take only a few values, so that rows can be drawn twice."""
        return COVARIATE_LAWS[self.distribution].discrete

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.low >= self.high:
            raise ConfigError(f"it must be above low, {self.low:g}.", "high")
        return self


class Errors(_Distribution):
    """The distribution of the simulated errors, which is scaled to each component's variance."""

    laws = ERROR_LAWS

    distribution: Annotated[_ErrorLawName, Word] = described("normal", "The law's name.")
    # Below 0.1, the squares of t errors overflow.
    df: float = described(5, "Degrees of freedom, for t and chi2.", ge=0.1, le=1e6)
    share: _Share = described(0.05, "Contaminated rows' share of all rows.")
    scale: float = described(5, "Their multiple of the standard deviation.", gt=0, le=1e6)
    standardize: bool = described(True, "Whether to rescale the law to variance 1.")

    @property
    def label(self) -> str:
        return super().label if self.standardize else f"{super().label} unscaled"

    @property
    def phrase(self) -> str:
        scaling = "rescaled to the true variance" if self.standardize else "not rescaled"
        return super().phrase if self.natural_variance == 1 else f"{super().phrase} ({scaling})"

    @property
    def natural_variance(self) -> float:
        """The variance of the error distribution before any rescaling, or 1 if it has none."""
        return self.law.variance(self)

    @property
    def variance(self) -> float:
        """The variance of the errors that `draw` returns, which multiplies each component's own."""
        return 1.0 if self.standardize else self.natural_variance

    @property
    def squared_t_scale(self) -> float:
        """The squared scale of t errors that have variance 1, which is (ν − 2) / ν.

        It is 1 for other distributions, and for t errors without a variance.
        """
        return 1 - 2 / self.df if self.distribution == "t" and self.df > 2 else 1.0

    def draw(self, keys: Keys, n: int) -> Floats:
        """Draw n errors centred at 0 for each of B random keys, as (B, n)."""
        draws = self.law.draw(self, uniforms(substreams(keys, "errors"), n), keys)
        return draws * np.sqrt(self.variance)


class Outliers(Part):
    """Outliers: a share of the rows is shifted, or moved to a given point. Or `none`."""

    word_key = "share"

    share: float = described(0, "The share of each sample's rows to move.", ge=0, lt=1)
    shift: _Place = described(0, "Standard deviations added to y.")
    leverage: _Place = described(0, "The same, to each covariate.")
    x: _Place | None = described(None, "Or each covariate's new value.")
    y: _Place | None = described(None, "Or the new response.")

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        if "share" not in super().completed(given):
            raise ConfigError("missing. Add this key.", "share")
        return {} if spelling(str(given["share"])) in ("none", "0", "0.0") else given

    @model_validator(mode="after")
    def _check_moved(self) -> Self:
        for step, point in (("shift", "y"), ("leverage", "x")):
            if getattr(self, step) and getattr(self, point) is not None:
                raise ConfigError(f"'{point}' puts the rows at a point. Remove one of them.", step)
        if self.share and not (self.shift or self.leverage or self._point):
            raise ConfigError("say how far they move, as in {share: 0.1, shift: 10}.")
        return self

    @property
    def _point(self) -> str:
        point = {"x": self.x, "y": self.y}
        return ", ".join(f"{key} = {at:.15g}" for key, at in point.items() if at is not None)

    @property
    def label(self) -> str:
        moves = [f"{key} {by:.15g}" for key, by in self if key in ("shift", "leverage") and by]
        moves += [f"at {self._point}"] if self._point else []
        return " ".join([f"{100 * self.share:.13g}%", *moves]) if self.share else "none"

    @property
    def phrase(self) -> str:
        steps = {"response": self.shift, "covariates": self.leverage}
        moved = " and ".join(f"the {what} moved by {by:g}" for what, by in steps.items() if by)
        ways = [self._point and f"at {self._point}", moved and f"with {moved} standard deviations"]
        how = " ".join(filter(None, ways))
        return f"{100 * self.share:g}% outliers {how}" if self.share else "no outliers"

    def count(self, n: int) -> int:
        """Return how many of a sample's n rows are made outliers."""
        return int(self.share * n + 0.5 + 1e-9)

    def choose(self, keys: Keys, n: int) -> Booleans:
        """Choose at random which rows become outliers, as a mask (B, n) for B random keys.

        A larger share of outliers takes the same rows, and more.
        """
        return uniforms(substreams(keys, "outliers"), n).argsort().argsort() < self.count(n)


NO_OUTLIERS = Outliers(share=0)
