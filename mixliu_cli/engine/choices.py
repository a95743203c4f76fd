"""What a caller chooses: the method, the algorithm, and the rules of the loop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from mixliu_cli.engine.mixtures import Floats

Algorithm = Literal["em", "cem", "sem"]
Family = Literal["ml", "ridge", "lt-hkp", "lt-itr", "eb"]
ALGORITHMS: tuple[Algorithm, ...] = get_args(Algorithm)
FAMILIES: tuple[Family, ...] = get_args(Family)


@dataclass(frozen=True)
class Step:
    """One component in one M-step, as a user's rule for k and d sees it."""

    gram: Floats  # A = X'WX
    moment: Floats  # b = X'Wy
    size: float  # Σ_i w_ij
    iteration: int
    coefficients: Floats  # of the current iterate
    variance: float
    ridge_coefficients: Floats  # of the finished ridge fit
    ridge_variance: float

    @property
    def eigenvalues(self) -> Floats:
        """Of A, largest first."""
        return np.linalg.eigvalsh(self.gram)[::-1].astype(float)


# Step -> (k, d), where d = None asks for Lemma 4's.
ShrinkageRule = Callable[[Step], tuple[float, float | None]]
# (design, response, J, generator) -> (weights, coefficients, variances)
Fitter = Callable[[Floats, Floats, int, np.random.Generator], object]


@dataclass(frozen=True)
class Method:
    """An estimator. `k` and `d` fix what its family would otherwise estimate."""

    family: Family | Literal["rule", "fitter"]
    k: float | None = None
    d: float | None = None
    pilot: Literal["ridge", "ml"] = "ridge"  # the estimate inside the Liu-type penalty
    function: Callable[..., object] | None = None  # the user's `ShrinkageRule` or `Fitter`

    @property
    def stands_alone(self) -> bool:
        """Finds its own starts, and has no CEM or SEM form."""
        return self.family in ("eb", "fitter")


@dataclass(frozen=True)
class Rules:
    """How the loop steps and stops. The defaults are what the paper's text derives."""

    liu_update: Literal["optimal", "shrunk-twice"] = "optimal"
    negative_k: Literal["zero", "keep"] = "zero"
    ridge_stop: Literal["penalised", "likelihood"] = "penalised"
    emptied: Literal["current", "previous"] = "current"
    near_singular: Literal["stop", "previous"] = "stop"
    tolerance: float = 1e-5
    max_iterations: int = 200
