"""The true parameters and the starting values that a config gives, and the default truth."""

from collections import defaultdict
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mixliu_cli.studies.config.fields import (
    ConfigError,
    Listed,
    Moderate,
    Name,
    Part,
    Word,
    in_brackets,
    word_or,
)
from mixliu_cli.studies.config.protocols import PROTOCOLS
from mixliu_cli.words import joined, spelling

Matrix = list[Annotated[list[Moderate], Listed]]
_Coefficients: Any = word_or(Annotated[Literal["strongest", "weakest"], Word], Matrix)


class GivenMixture(Part):
    """A mixture's coefficients, weights and variances, as a config writes them."""

    coefficients: Matrix = Field(description="A row for each component, intercept first.")
    weights: Annotated[list[Annotated[float, Field(gt=0)]], Listed] = Field(
        default=[], description="The components' shares, which sum to 1. Equal by default."
    )
    variances: Annotated[list[Annotated[float, Field(gt=0, le=1e100)]], Listed] = Field(
        default=[], description="The variance of each component's errors. 1 by default."
    )
    weight_coefficients: Matrix | None = Field(
        default=None, description="With weights_on: each component's logit, intercept first."
    )

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        rows = given.get("coefficients")
        J = max(len(rows), 1) if isinstance(rows, list | tuple | np.ndarray) else 1
        return {"weights": [1 / J] * J, "variances": [1.0] * J} | super().completed(given)

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if abs((total := sum(self.weights)) - 1) > 1e-6:
            raise ConfigError(f"they sum to {total:.8g}. Make them sum to 1.", "weights")
        return self


class Truth(GivenMixture):
    """The true parameters, from which the data are simulated and errors are measured.

    Two truths with the same numbers are equal, whatever their names.
    """

    word_key = "coefficients"

    coefficients: _Coefficients = Field(
        description="A row for each component, intercept first. For J = 1, strongest or weakest "
        "is the unit eigenvector of X'X with the largest or smallest eigenvalue."
    )
    name: Name = Field(
        default="given", description="The label in results, for each of several truths."
    )

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        word = spelling(given.get("coefficients"))
        named = isinstance(word, str) and word in ("strongest", "weakest")
        return ({"name": word} if named else {}) | super().completed(given)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Truth) and vars(self) | {"name": ""} == vars(other) | {"name": ""}

    def __hash__(self) -> int:
        return hash((*self.weights, *self.variances, *map(tuple, self.coefficients)))

    @property
    def eigenvector(self) -> str | None:
        return self.coefficients if isinstance(self.coefficients, str) else None

    def differing_only_in_variance(self) -> list[list[int]]:
        """List each set of components that have the same coefficients but different variances.

        A set is a list of the components' indices, by rising variance.
        """
        on_line = defaultdict(list)
        for j in sorted(range(len(self.variances)), key=self.variances.__getitem__):
            on_line[tuple(self.coefficients[j])].append(j)
        return [same for same in on_line.values() if len({self.variances[j] for j in same}) > 1]

    @property
    def label(self) -> str:
        return self.name

    @property
    def phrase(self) -> str:
        if self.eigenvector:
            size = "largest" if self.eigenvector == "strongest" else "smallest"
            return f"slopes equal to the unit eigenvector of X'X with the {size} eigenvalue"
        return f"the {self.name} true parameters"

    def numbers(self) -> dict[str, str]:
        """Return the true weights, coefficients and variances as text for a report, by name."""
        first = {"weights": in_brackets(self.weights)}
        if self.weight_coefficients:
            first = {"logits": joined([*map(in_brackets, self.weight_coefficients)])}
        rows = self.eigenvector or joined([*map(in_brackets, self.coefficients)])
        return first | {"coefficients": rows, "variances": in_brackets(self.variances)}


@lru_cache(maxsize=256)
def default_truth(J: int, p: int, intercept: bool, discrete: bool, protocol: str) -> Truth:
    """Return the true parameters for a config that gives none.

    The paper's two designs get the paper's own. For any other J and p, the components' coefficients
    are multiples of one fixed pattern. `discrete` asks for smaller ones, which suit counts.
    """
    multiples = np.array([(j - j % 2 + 1) * (-1) ** j for j in range(J)])  # 1, −1, 3, −3, 5, ...
    pattern = np.array([2, *(a % 3 + 1 for a in range(p))], dtype=float)
    if discrete:
        # On the scale of a logarithm or a logit, such lines would give counts beyond all use.
        pattern = np.r_[1, pattern[1:] / (2 * pattern[1:].sum())]
        rows = np.outer(multiples / abs(multiples).max(), pattern) + np.eye(1, p + 1)
        given = {"coefficients": rows.round(6)}
    else:
        of_the_paper = PROTOCOLS[protocol].truths.get((J, p))
        given = of_the_paper or {"coefficients": np.outer(multiples, pattern)}
    rows = np.array(given["coefficients"])[:, 0 if intercept else 1 :]
    return Truth.model_validate(given | {"name": "default", "coefficients": rows.tolist()})
