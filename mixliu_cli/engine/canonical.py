"""A finished fit as a weighted regression for each component, and the literature's rules for k.

In each rule, λ are the eigenvalues of A = X'WX, α the canonical coefficients, and s² the unbiased
variance. A rule sees only the m coefficients that are shrunk. docs/estimators.md has the sources.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from mixliu_cli.engine.em import Algorithm
from mixliu_cli.engine.families import Regression
from mixliu_cli.engine.parameters import Mixtures
from mixliu_cli.engine.samples import Floats, Samples

GCV_GRID = 48
GCV_HALVINGS = 36


@dataclass(frozen=True)
class Canonical:
    """B fits on the principal axes of each component's A. Every array begins with (B, J).

    With `spares_intercept`, the coefficients are the slopes alone, and A is that of the covariates
    less their weighted means in the component.
    """

    fits: Mixtures
    samples: Samples
    algorithm: Algorithm = "em"
    spares_intercept: bool = False

    @cached_property
    def responsibilities(self) -> Floats:
        """Each row's part in each component. SEM's last draw is noise, so it has τ, as EM does."""
        parts = np.fmax(self.fits.responsibilities(self.samples), 0)  # NaN counts for nothing
        if self.algorithm == "cem":
            parts *= parts == parts.max(axis=1, keepdims=True)
        return parts * self.samples.frequency_weights[:, None]

    @cached_property
    def size(self) -> Floats:
        """Each component's total weight."""
        return self.responsibilities.sum(axis=2)

    @cached_property
    def _regressions(self) -> list[Regression]:
        parts = self.fits.family.regressions(self.samples, self.fits.components(self.samples))
        return [part._replace(weights=self.responsibilities * part.weights) for part in parts]

    @cached_property
    def gram(self) -> Floats:
        """A = X'WX."""
        gram = reduce(np.add, (weighted_gram(X, weights) for X, weights, _ in self._regressions))
        if not self.spares_intercept:
            return gram
        means = gram[..., :1, 1:] / np.fmax(gram[..., :1, :1], 1e-300)
        return gram[..., 1:, 1:] - gram[..., 1:, :1] * means

    @property
    def column_size(self) -> Floats:
        """The mean of A's diagonal. Dividing by it puts A in the textbooks' correlation form."""
        return np.diagonal(self.gram, axis1=2, axis2=3).mean(axis=2)

    @cached_property
    def residual_sum(self) -> Floats:
        """The weighted sum of squared working residuals."""
        return reduce(np.add, ((w * r * r).sum(axis=2) for _, w, r in self._regressions))

    @cached_property
    def spare_rows(self) -> Floats:
        """Σw − q, the residuals' degrees of freedom, but at least 1."""
        return np.maximum(self.size - self.fits.coefficients.shape[2], 1.0)

    @cached_property
    def variance(self) -> Floats:
        """The unbiased s². A count's variance is already in W, so it has 1."""
        if self.fits.family.discrete:
            return self.fits.variances
        return self.residual_sum / self.spare_rows

    @property
    def coefficients(self) -> Floats:
        return self.fits.coefficients[:, :, int(self.spares_intercept) :]

    @cached_property
    def _eigen(self) -> tuple[Floats, Floats]:
        return eigen(self.gram)

    @property
    def eigenvalues(self) -> Floats:
        return self._eigen[0]

    @property
    def axes(self) -> Floats:
        """U, with an axis in each column."""
        return self._eigen[1]

    @cached_property
    def canonical(self) -> Floats:
        """α = U'β."""
        return np.einsum("bjam,bja->bjm", self.axes, self.coefficients)


def weighted_gram(design: Floats, weights: Floats) -> Floats:
    """Return X'WX for each row of `weights` (B, J, n), one at a time to keep memory small."""
    columns = np.ascontiguousarray(design.mT)
    grams = [(columns * row[:, None]) @ design for row in weights.swapaxes(0, 1)]
    return np.nan_to_num(np.stack(grams, axis=1), copy=False, posinf=0.0, neginf=0.0)


def eigen(gram: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues, largest first and never 0, and the eigenvectors as columns."""
    eigenvalues, axes = np.linalg.eigh(gram)
    return np.maximum(eigenvalues[..., ::-1], 1e-300), axes[..., ::-1]


def hoerl_kennard(ml: Canonical) -> Floats:
    """Return k = s² / max α²."""
    return ml.variance / (ml.canonical**2).max(axis=2)


def hkb(ml: Canonical) -> Floats:
    """Return k = m s² / β'β."""
    return ml.variance / (ml.coefficients**2).mean(axis=2)


def lawless_wang(ml: Canonical) -> Floats:
    """Return k = s² tr A / β'Aβ. In correlation form tr A is m, as in Lawless and Wang's paper."""
    explained = (ml.eigenvalues * ml.canonical**2).sum(axis=2)
    return ml.variance * ml.eigenvalues.sum(axis=2) / explained


def kibria_am(ml: Canonical) -> Floats:
    """Return the arithmetic mean of s² / α²."""
    return _best_on_each_axis(ml).mean(axis=2)


def kibria_gm(ml: Canonical) -> Floats:
    """Return the geometric mean of s² / α²."""
    return np.exp(np.log(_best_on_each_axis(ml)).mean(axis=2))


def kibria_median(ml: Canonical) -> Floats:
    """Return the median of s² / α²."""
    return np.median(_best_on_each_axis(ml), axis=2)


def khalaf_shukur(ml: Canonical) -> Floats:
    """Return k = λ_1 s² / ((Σw − q) s² + λ_1 max α²)."""
    largest = ml.eigenvalues[:, :, 0]
    signal = largest * (ml.canonical**2).max(axis=2)
    return largest * ml.variance / (ml.spare_rows * ml.variance + signal)


def gcv(ml: Canonical) -> Floats:
    """Minimise RSS(k) / (Σw − tr H(k))²: on a grid of log k, then by halving on its slope.

    H is the hat matrix of the shrunk coefficients, as in MASS's `lm.ridge`.
    """
    least_spare = ml.spare_rows + ml.spares_intercept
    eigenvalues = np.moveaxis(ml.eigenvalues, 2, 0).copy()
    explained = eigenvalues * np.moveaxis(ml.canonical, 2, 0) ** 2

    def terms(log_k: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each axis's shrinkage and what it adds to the RSS; then the RSS and Σw − tr H."""
        k = np.exp(log_k)
        shrunk = k / (eigenvalues + k)
        added = explained * shrunk * shrunk
        return shrunk, added, ml.residual_sum + added.sum(0), least_spare + shrunk.sum(0)

    low = np.log(np.clip(hoerl_kennard(ml), 1e-30 * eigenvalues[0], eigenvalues[-1]) / 100)
    step = (np.log(1e6 * eigenvalues[0]) - low) / GCV_GRID
    at_grid = (terms(low + point * step)[2:] for point in range(GCV_GRID + 1))
    log_k = low + step * np.argmin([squares / spare**2 for squares, spare in at_grid], axis=0)
    for halving in range(1, GCV_HALVINGS + 1):
        shrunk, added, squares, spare = terms(log_k)
        slope = ((added * spare - shrunk * squares) * (1 - shrunk)).sum(0)
        log_k -= np.sign(slope) * step / 2**halving
    return np.exp(log_k)


K_RULES: dict[str, Callable[[Canonical], Floats]] = {
    "hoerl-kennard": hoerl_kennard,
    "hkb": hkb,
    "lawless-wang": lawless_wang,
    "kibria-am": kibria_am,
    "kibria-gm": kibria_gm,
    "kibria-median": kibria_median,
    "khalaf-shukur": khalaf_shukur,
    "gcv": gcv,
}


def kibria_lukman_k(ml: Canonical) -> Floats:
    """Return the smallest of the ks that are best on one axis."""
    variance = ml.variance[:, :, None]
    return (variance / (2 * ml.canonical**2 + variance / ml.eigenvalues)).min(axis=2)


def liu_d(ml: Canonical, k: Floats) -> Floats:
    """Return the d that minimises the MSE of (A + kI)⁻¹(b + kdβ), with α and s² for the truth."""
    variance, squares, k = ml.variance[:, :, None], ml.canonical**2, k[:, :, None]
    damping = (ml.eigenvalues + k) ** -2
    gain = ((squares - variance / k) * damping).sum(axis=2)
    return gain / ((squares + variance / ml.eigenvalues) * damping).sum(axis=2)


def _best_on_each_axis(ml: Canonical) -> Floats:
    return ml.variance[:, :, None] / ml.canonical**2
