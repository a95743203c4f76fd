"""The two protocols: `standard`, the paper's text, and `published`, what gave its tables.

A protocol is only a named set of `Settings`. No other code asks which one is in use.
"""

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """The choices in which the two protocols differ. docs/protocols.md explains each.

    The defaults follow the paper's text.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    # Drawing the data
    covariate_noise: Literal["square-root", "no-square-root"] = "square-root"
    """Whether a covariate's own part is √(1 − ρ²) or 1 − ρ²."""
    components: Literal["all", "first-two"] = "all"
    """Which components rows are drawn from."""
    # Fitting: the engine's `Rules`
    liu_update: Literal["optimal", "shrunk-twice"] = "optimal"
    """The Liu-type estimator's formula."""
    negative_k: Literal["zero", "keep"] = "zero"
    """What becomes of a negative k of lt-itr."""
    ridge_stop: Literal["penalised", "likelihood"] = "penalised"
    """The log-likelihood that ridge stops on."""
    emptied: Literal["current", "previous"] = "current"
    """The iterate to end at when a component empties."""
    near_singular: Literal["stop", "previous"] = "stop"
    """What a nearly singular step leads to."""
    # Scoring
    labels: Literal["matched", "as-fitted"] = "matched"
    """Whether components are matched to the truth."""
    prediction: Literal["mean", "random-component"] = "mean"
    """How a held-out row is predicted."""
    root_sse_sigma2: Literal["summed", "pooled"] = "summed"
    """How the variances' errors are combined."""


@dataclass(frozen=True)
class Protocol:
    """A protocol's settings, its caveat for readers, and its truths for the paper's designs."""

    settings: Settings
    caveat: str
    truths: dict[tuple[int, int], dict[str, Any]]  # of the paper's designs, by (J, p)


_J2 = {
    "weights": [0.7, 0.3],
    "coefficients": [[1, 3, 4, 5, 6], [-1, -1, -2, -3, -5]],
    "variances": [1, 1],
}
_J3 = {
    "weights": [0.3, 0.4, 0.3],
    "coefficients": [[1, 3, 4], [-1, -1, -2], [-3, 1, -4]],
    "variances": [0.25, 1, 0.09],
}

PROTOCOLS = {
    "standard": Protocol(Settings(), caveat="", truths={(2, 4): _J2, (3, 2): _J3}),
    "published": Protocol(
        Settings(
            covariate_noise="no-square-root",
            components="first-two",
            liu_update="shrunk-twice",
            negative_k="keep",
            ridge_stop="likelihood",
            emptied="previous",
            near_singular="previous",
            labels="as-fitted",
            prediction="random-component",
            root_sse_sigma2="pooled",
        ),
        caveat="This repeats the authors' procedure, with its flaws: see docs/protocols.md.",
        truths={(2, 4): _J2, (3, 2): _J3 | {"variances": [0.5, 0.5, 0.5]}},
    ),
}
