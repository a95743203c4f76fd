"""The literature's rules for the shrinkage parameters k and d, computed from a finished fit.

The rules were written for one regression, so each component of the mixture is treated as a weighted
regression, with A = X'WX = UΛU'. In every rule, λ are the eigenvalues of A, α = U'β are the
canonical coefficients, and s² is the unbiased residual variance. A rule sees only the m
coefficients that are shrunk. docs/estimators.md gives the sources.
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
    """Finished fits, with each component seen as a weighted regression in canonical form.

    The canonical form turns the coefficients β to the eigenvectors U of A = X'WX, giving α = U'β.
    The rules for k and d are written in these terms. Every array begins with the axes (fits,
    components).

    With `spares_intercept`, the coefficients are the slopes alone, and A is computed from the
    covariates less their weighted means in the component.
    """

    fits: Mixtures
    samples: Samples
    algorithm: Algorithm = "em"
    spares_intercept: bool = False

    @cached_property
    def responsibilities(self) -> Floats:
        """The weight of each row in each component, times the row's frequency: (B, J, n).

        Under EM and SEM the weight is the posterior probability τ, since SEM's last random
        assignment is only noise. CEM keeps τ in the row's likeliest component and gives 0 to the
        others.
        """
        parts = np.fmax(self.fits.responsibilities(self.samples), 0)  # NaN counts for nothing
        if self.algorithm == "cem":
            parts *= parts == parts.max(axis=1, keepdims=True)
        return parts * self.samples.frequency_weights[:, None]

    @cached_property
    def size(self) -> Floats:
        """The sum of the rows' weights in each component: its effective number of rows."""
        return self.responsibilities.sum(axis=2)

    @cached_property
    def _regressions(self) -> list[Regression]:
        parts = self.fits.family.regressions(self.samples, self.fits.components(self.samples))
        return [part._replace(weights=self.responsibilities * part.weights) for part in parts]

    @cached_property
    def gram(self) -> Floats:
        """Each component's weighted cross-product matrix A = X'WX."""
        gram = reduce(np.add, (weighted_gram(X, weights) for X, weights, _ in self._regressions))
        if not self.spares_intercept:
            return gram
        means = gram[..., :1, 1:] / np.fmax(gram[..., :1, :1], 1e-300)
        return gram[..., 1:, 1:] - gram[..., 1:, :1] * means

    @property
    def column_size(self) -> Floats:
        """The mean of the diagonal of each component's X'WX.

        Dividing X'WX by this number gives the correlation form that textbooks assume.
        """
        return np.diagonal(self.gram, axis1=2, axis2=3).mean(axis=2)

    @cached_property
    def residual_sum(self) -> Floats:
        """Each component's weighted residual sum of squares.

        For counts, the residuals are the working residuals of the generalised linear model.
        """
        return reduce(np.add, ((w * r * r).sum(axis=2) for _, w, r in self._regressions))

    @cached_property
    def spare_rows(self) -> Floats:
        """Each component's residual degrees of freedom, or 1 if that is more.

        They are the sum of the rows' weights less the number of coefficients.
        """
        return np.maximum(self.size - self.fits.coefficients.shape[2], 1.0)

    @cached_property
    def variance(self) -> Floats:
        """Each component's unbiased residual variance s².

        For counts it is 1, because their variance is already part of the weights W.
        """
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
        """The eigenvectors U of each component's X'WX, as columns, the largest eigenvalue first."""
        return self._eigen[1]

    @cached_property
    def canonical(self) -> Floats:
        """The canonical coefficients α = U'β, where U holds the eigenvectors of X'WX."""
        return np.einsum("bjam,bja->bjm", self.axes, self.coefficients)


def weighted_gram(design: Floats, weights: Floats) -> Floats:
    """Return X'WX, as (B, J, q, q), for designs (B, n, q) and row weights (B, J, n).

    The components are taken one at a time, to keep memory small.
    """
    columns = np.ascontiguousarray(design.mT)
    grams = [(columns * row[:, None]) @ design for row in weights.swapaxes(0, 1)]
    return np.nan_to_num(np.stack(grams, axis=1), copy=False, posinf=0.0, neginf=0.0)


def eigen(gram: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues and eigenvectors of symmetric matrices such as X'WX.

    The eigenvalues come largest first and are kept above 0. The eigenvectors are columns.
    """
    eigenvalues, axes = np.linalg.eigh(gram)
    return np.maximum(eigenvalues[..., ::-1], 1e-300), axes[..., ::-1]


def hoerl_kennard(ml: Canonical) -> Floats:
    """Return Hoerl and Kennard's ridge parameter, k = s² / max α².

    s² is the ML fit's residual variance, and α are its canonical coefficients.
    """
    return ml.variance / (ml.canonical**2).max(axis=2)


def hkb(ml: Canonical) -> Floats:
    """Return Hoerl, Kennard and Baldwin's ridge parameter, k = m s² / β'β.

    s² is the ML fit's unbiased residual variance, and β are its m coefficients to be shrunk.
    """
    return ml.variance / (ml.coefficients**2).mean(axis=2)


def lawless_wang(ml: Canonical) -> Floats:
    """Return Lawless and Wang's ridge parameter, k = s² tr A / β'Aβ, with A = X'WX.

    s² and β are the ML fit's. Their paper has the number of coefficients in place of tr A, which is
    the same where A is in correlation form.
    """
    explained = (ml.eigenvalues * ml.canonical**2).sum(axis=2)
    return ml.variance * ml.eigenvalues.sum(axis=2) / explained


def kibria_am(ml: Canonical) -> Floats:
    """Return Kibria's ridge parameter k: the arithmetic mean of s² / α².

    s² is the ML fit's residual variance, and the mean is over its canonical coefficients α.
    """
    return _best_on_each_axis(ml).mean(axis=2)


def kibria_gm(ml: Canonical) -> Floats:
    """Return Kibria's ridge parameter k: the geometric mean of s² / α².

    s² is the ML fit's residual variance, and the mean is over its canonical coefficients α.
    """
    return np.exp(np.log(_best_on_each_axis(ml)).mean(axis=2))


def kibria_median(ml: Canonical) -> Floats:
    """Return Kibria's ridge parameter k: the median of s² / α².

    s² is the ML fit's residual variance, and the median is over its canonical coefficients α.
    """
    return np.median(_best_on_each_axis(ml), axis=2)


def khalaf_shukur(ml: Canonical) -> Floats:
    """Return Khalaf and Shukur's ridge parameter, k = λ_1 s² / (ν s² + λ_1 max α²).

    λ_1 is the largest eigenvalue of X'WX. s² is the ML fit's residual variance, ν its degrees of
    freedom, and α its canonical coefficients.
    """
    largest = ml.eigenvalues[:, :, 0]
    signal = largest * (ml.canonical**2).max(axis=2)
    return largest * ml.variance / (ml.spare_rows * ml.variance + signal)


def gcv(ml: Canonical) -> Floats:
    """Return the ridge parameter k that generalised cross-validation chooses.

    It minimises RSS(k) / (Σw − tr H(k))², where w are the rows' weights and H is the hat matrix of
    the shrunk coefficients, as in MASS's `lm.ridge`. The minimum is located on a grid of log k, and
    refined by bisection on the derivative.
    """
    least_spare = ml.spare_rows + ml.spares_intercept
    eigenvalues = np.moveaxis(ml.eigenvalues, 2, 0).copy()
    explained = eigenvalues * np.moveaxis(ml.canonical, 2, 0) ** 2

    def terms(log_k: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the parts of the generalised cross-validation score at this log k.

        They are: the shrinkage k / (λ + k) along each eigenvector, what that shrinkage adds to the
        residual sum of squares, the whole sum, and its degrees of freedom.
        """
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
    """Return the k of Kibria and Lukman's estimator: the least s² / (2α² + s² / λ).

    Each term is the k that minimises the mean squared error of one canonical coefficient α. λ is
    the matching eigenvalue of X'WX, and s² the ML fit's residual variance.
    """
    variance = ml.variance[:, :, None]
    return (variance / (2 * ml.canonical**2 + variance / ml.eigenvalues)).min(axis=2)


def liu_d(ml: Canonical, k: Floats) -> Floats:
    """Return the d that minimises the estimated mean squared error of Liu's estimator.

    The estimator is (X'WX + kI)⁻¹(X'Wy + kdβ), with β from ML. The ML fit's coefficients and
    residual variance stand in for the true ones.
    """
    variance, squares, k = ml.variance[:, :, None], ml.canonical**2, k[:, :, None]
    damping = (ml.eigenvalues + k) ** -2
    gain = ((squares - variance / k) * damping).sum(axis=2)
    return gain / ((squares + variance / ml.eigenvalues) * damping).sum(axis=2)


def _best_on_each_axis(ml: Canonical) -> Floats:
    return ml.variance[:, :, None] / ml.canonical**2
