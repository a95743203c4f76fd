"""Transform samples to the scale on which they are fitted, and estimates back again."""

from dataclasses import dataclass, replace
from math import comb
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from mixliu_cli.engine.parameters import BLOCKS, Fits, Mixtures, Model
from mixliu_cli.engine.samples import Booleans, Floats, Samples

Estimates = TypeVar("Estimates", bound=Mixtures)

LEAST_EIGENVALUE = 1e-6  # an exactly collinear axis must not get a prior variance of 0 or ∞
# A column is aliased if the earlier ones leave less of it than this: a VIF above 1e11.
_LEAST_REMAINDER = 3e-6
_DEPENDENT = 1e-12  # if they leave less than this, it is rounding error
_FAR = 50  # standard deviations between 0 and a mean; the square's VIF is then about 5,000
_HIGHEST_POWER = 9
_TOLERANCE = 1e-6  # a file may hold the powers rounded
_SAMPLE_ROWS = 200


class Scale(NamedTuple):
    """The transformation that a method wants of the covariates and response before it fits."""

    # "given" leaves even the weights' covariates alone. "orthogonal" computes best, and suits an
    # estimate that no basis alters. "principal" is standard, and then on the principal axes.
    columns: Literal["given", "raw", "standard", "orthogonal", "principal"]
    centre_powers: bool = False  # as `centring_powers` does
    drop_aliased: bool = False  # leave out a column that others determine, as R's `lm` does
    log_response: bool = False
    centre_counts: bool = True  # at their overall rate; only a shrunk intercept needs it


@dataclass(frozen=True)
class Scaling:
    """A batch of transformed samples, with what is needed to transform estimates back.

    An example is standardised covariates and a standardised response. The scaling of a single
    sample can convert any number of mixtures.
    """

    samples: Samples
    basis: Floats | None  # (B, q, new q): the new design is `design @ basis`; None changes nothing
    weight_basis: Floats | None  # (B, r, r), likewise
    centre: Floats  # (B,), of the linear predictor
    unit: Floats  # (B,)
    log_jacobian: Floats  # (B,): what the log-likelihood gains on the way back
    log_response: bool = False
    is_standard: bool = False  # whether the covariates were standardised
    eigenvalues: Floats | None = None  # (B, p), on principal axes: of the covariates' correlations

    @staticmethod
    @np.errstate(all="ignore")
    def of(samples: Samples, model: Model, scale: Scale) -> "Scaling":
        """Transform the samples as `scale` asks. Return them with the inverse transformation."""
        size, counts = len(samples), samples.frequency_weights
        basis = weight_basis = eigenvalues = None
        centre, unit, log_jacobian = np.zeros(size), np.ones(size), np.zeros(size)
        if scale.log_response:
            samples = replace(samples, response=np.log(samples.response))
            log_jacobian -= (counts * samples.response).sum(axis=1)
        if samples.weight_design is not None and scale.columns != "given":
            columns, weight_basis = _standard(samples.weight_design, counts, True, True)
            samples = replace(samples, weight_design=columns)
        design = samples.design
        if scale.drop_aliased and not (used := _unaliased(design, model.intercept)).all():
            design, basis = design[:, :, used], np.tile(np.eye(len(used))[:, used], (size, 1, 1))
        if scale.columns == "principal":
            design, change, eigenvalues = _principal(
                design, counts, model.intercept, scale.centre_powers
            )
        elif scale.columns in ("standard", "orthogonal"):
            design, change = _standard(design, counts, model.intercept, scale.centre_powers)
        if scale.columns == "orthogonal":
            rotation = _orthogonalising(design, model.intercept)
            design, change = design @ rotation, change @ rotation
        samples = replace(samples, design=design)
        if is_standard := scale.columns not in ("given", "raw"):
            basis = change if basis is None else basis @ change
            if scale.centre_counts or not model.family.discrete:
                samples, centre, unit = _standard_response(samples, model)
            log_jacobian -= counts.sum(axis=1) * np.log(unit)
        way_back = (basis, weight_basis, centre, unit, log_jacobian, scale.log_response)
        return Scaling(samples, *way_back, is_standard, eigenvalues)

    def __getitem__(self, members: Any) -> "Scaling":
        stacked = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray | Samples)}
        chosen: dict[str, Any] = {name: part[members] for name, part in stacked.items()}
        return replace(self, **chosen)

    def then(self, inner: "Scaling") -> "Scaling":
        """Combine this scaling with `inner`, a further scaling of the transformed samples.

        The result holds `inner`'s samples, and converts estimates straight back to the data's
        units.
        """

        def product(first: Floats | None, second: Floats | None) -> Floats | None:
            return second if first is None else first if second is None else first @ second

        return replace(
            inner,
            basis=product(self.basis, inner.basis),
            weight_basis=product(self.weight_basis, inner.weight_basis),
            centre=self.centre + self.unit * inner.centre,
            unit=self.unit * inner.unit,
            log_jacobian=self.log_jacobian + inner.log_jacobian,
            log_response=self.log_response,
        )

    @np.errstate(all="ignore")
    def restore(self, scaled: Estimates) -> Estimates:
        """Convert estimates from the transformed scale back to the data's own units.

        A column that was left out as aliased gets the coefficient 0.
        """
        changed: dict[str, Any] = {"log_response": self.log_response}
        if self.basis is not None:
            scaled = replace(scaled, coefficients=scaled.coefficients @ self.basis.mT)
            changed |= self._in_units(scaled, 1)
            changed["coefficients"][:, :, 0] += self.centre[:, None]
        if self.weight_basis is not None and scaled.weight_coefficients is not None:
            changed["weight_coefficients"] = scaled.weight_coefficients @ self.weight_basis.mT
        if isinstance(scaled, Fits):
            changed["log_likelihood"] = scaled.log_likelihood + self.log_jacobian
            changed["penalty"] = None if scaled.penalty is None else scaled.penalty * self.unit
        return replace(scaled, **changed)

    @np.errstate(all="ignore")
    def convert(self, given: Estimates) -> Estimates:
        """Convert parameters, such as starting values, from the data's units to the transformed."""
        changed: dict[str, Any] = {"log_response": False}
        if self.basis is not None:
            centred = given.coefficients.copy()
            centred[:, :, 0] -= self.centre[:, None]
            given = replace(given, coefficients=_coordinates(self.basis, centred))
            changed |= self._in_units(given, -1)
        if self.weight_basis is not None and given.weight_coefficients is not None:
            changed["weight_coefficients"] = _coordinates(
                self.weight_basis, given.weight_coefficients
            )
        return replace(given, **changed)

    @property
    def dropped(self) -> Booleans | None:
        """A mask (q,) of the design's columns that were left out as aliased, or None if none were.

        A column is aliased when it is a linear combination of earlier ones.
        """
        if self.basis is None or self.basis.shape[1] == self.basis.shape[2]:
            return None
        return ~self.basis[0].any(axis=1)

    def _in_units(self, mixtures: Mixtures, direction: int) -> dict[str, Floats]:
        return {
            name: (values.T * self.unit ** (direction * power)).T
            for name, values in mixtures.blocks().items()
            if (power := BLOCKS[name].unit_power)
        }


def standardised(values: Floats, counts: Floats, centred: bool) -> tuple[Floats, Floats, Floats]:
    """Standardise values along their last axis. Return them with their centre and their scale.

    The result has a mean square of 1, and a mean of 0 if it is `centred`. `counts` are the rows'
    frequencies. The data of a model without an intercept must not be centred.
    """
    shares, values = counts / counts.sum(axis=-1, keepdims=True), np.array(values, float, order="C")
    centre = (values * shares).sum(axis=-1) * centred
    values -= centre[..., None]
    # A power of two changes no digit, and keeps the squares of extreme units within range.
    size = np.exp2(np.frexp(abs(values).max(axis=-1, initial=0))[1] - 1)
    unit = size * np.sqrt(((values / size[..., None]) ** 2 * shares).sum(axis=-1))
    # What varies only by rounding error is a constant, not a signal to magnify.
    unit = np.where(unit > 1e-13 * abs(centre), unit, np.maximum(abs(centre), 1))
    values /= unit[..., None]
    return values, centre, unit


def correlation_root(covariates: Floats, intercept: bool, counts: Floats | None = None) -> Floats:
    """Return a triangular R such that R'R is the correlation matrix of the covariates (n, p).

    It comes from a QR decomposition, which is more accurate than forming that matrix. Without an
    intercept the columns are not centred. `counts` are the rows' frequencies.
    """
    counts = np.ones(len(covariates)) if counts is None else counts
    columns = standardised(covariates.T, counts, intercept)[0] * np.sqrt(counts / counts.sum())
    return np.asarray(np.linalg.qr(columns.T, mode="r"))


def aliased_columns(covariates: Floats, intercept: bool) -> dict[int, list[int]]:
    """Find the columns of the covariates (n, p) that are linear combinations of earlier ones.

    Returns the index of each such column, with the indices of the columns that determine it to six
    digits. A constant column has an empty list. Powers of a variable far from 0, such as a year,
    are judged after centring, which is how they are fitted.
    """
    change = centring_powers(covariates)
    if intercept and np.count_nonzero(change) > len(change):
        covariates = (covariates - covariates.mean(axis=0)) @ change
    root = correlation_root(covariates, intercept)
    basis = np.empty((len(root), 0))
    kept: list[int] = []
    aliased = {}
    for at, column in enumerate(root.T):
        remainder = column - basis @ (basis.T @ column)
        if np.linalg.norm(remainder) > _LEAST_REMAINDER:
            basis = np.column_stack([basis, remainder / np.linalg.norm(remainder)])
            kept.append(at)
        else:
            shares = np.linalg.lstsq(root[:, kept], column)[0]
            aliased[at] = [kept[i] for i in np.flatnonzero(abs(shares) > 1e-4)]
    return aliased


def _unaliased(design: Floats, intercept: bool) -> Booleans:
    used, first = np.ones(design.shape[2], dtype=bool), int(intercept)
    for columns in design:
        used[[first + at for at in aliased_columns(columns[:, first:], intercept)]] = False
    # With nothing but zeros, the loop still needs a column, and will call the fit singular.
    return used if used.any() else ~used


def _standard(
    design: Floats, counts: Floats, intercept: bool, centre_powers: bool
) -> tuple[Floats, Floats]:
    """Return the design with standardised covariates, and the matrix T of that change.

    The new design is `design @ T`.
    """
    (size, n, q), first = design.shape, int(intercept)
    covariates = design[:, :, first:]
    columns, centres, units = standardised(covariates.mT, counts[:, None], intercept)
    change = np.eye(q - first) / units[:, None]
    # This is seldom needed, and only where columns lie far from 0.
    for i in np.flatnonzero(centre_powers & ((abs(centres) > 10 * units).sum(axis=1) > 1)):
        powers = centring_powers(covariates[i])
        centred = (covariates[i] - centres[i]) @ powers
        columns[i], _, unit = standardised(centred.T, counts[i], False)
        change[i] = powers / unit
    basis, standard = np.zeros((size, q, q)), np.ones((size, n, q))
    basis[:, first:, first:], standard[:, :, first:] = change, columns.mT
    if intercept:
        basis[:, 0, 0], basis[:, :1, 1:] = 1.0, -centres[:, None] @ change
    return standard, basis


def _principal(
    design: Floats, counts: Floats, intercept: bool, centre_powers: bool
) -> tuple[Floats, Floats, Floats]:
    """Standardise the design's covariates, and rotate them to their principal axes.

    Returns the new design, the matrix T for which it is `design @ T`, and the eigenvalues of the
    covariates' correlation matrix.
    """
    design, basis = _standard(design, counts, intercept, centre_powers)
    first, shares = int(intercept), (counts / counts.sum(axis=1, keepdims=True))[:, None]
    columns = np.ascontiguousarray(design[:, :, first:].mT)
    eigenvalues, rotation = np.linalg.eigh(np.nan_to_num((columns * shares) @ columns.mT))
    design[:, :, first:] = columns.mT @ rotation
    basis[:, :, first:] = basis[:, :, first:] @ rotation
    return design, basis, np.maximum(eigenvalues, LEAST_EIGENVALUE)


def _standard_response(samples: Samples, model: Model) -> tuple[Samples, Floats, Floats]:
    """Return the samples with a standardised response, and the centre and scale taken out.

    Counts cannot be rescaled, so their scale is 1. Their linear predictor is centred at their
    overall rate through the exposure, so that no shrinkage depends on the exposure's units.
    """
    counts, ones = samples.frequency_weights, np.ones(len(samples))
    if not model.family.discrete:
        response, centre, unit = standardised(samples.response, counts, model.intercept)
        return replace(samples, response=response), centre, unit
    if not model.intercept:
        return samples, 0 * ones, ones
    exposure = samples.exposures
    rate = (counts * samples.response).sum(axis=1) / (counts * exposure).sum(axis=1)
    multiple = model.family.exposure_unit(rate)
    return replace(samples, exposure=exposure * multiple[:, None]), np.log(multiple), ones


def _orthogonalising(design: Floats, intercept: bool) -> Floats:
    """Return the matrix that makes each design's columns orthogonal: R⁻¹, for X = QR.

    A singular design gets the identity.
    """
    _, n, q = design.shape
    if n < q:
        return np.eye(q)
    root = np.linalg.qr(design, mode="r") / np.sqrt(n)
    remainder = np.diagonal(root, axis1=1, axis2=2)
    regular = abs(remainder).min(axis=1)[:, None, None] > _DEPENDENT
    rotation = np.linalg.inv(np.where(regular, root * np.sign(remainder)[:, :, None], np.eye(q)))
    if intercept:
        rotation[:, 0, 0] = 1  # exactly, so that the ones stay ones
    return rotation.astype(float)


def _coordinates(basis: Floats, coefficients: Floats) -> Floats:
    """Convert coefficients (B, J, q) of a design X to those of the design `X @ basis`."""
    if basis.shape[1] > basis.shape[2]:
        used = basis[0].any(axis=1)
        basis, coefficients = basis[:, used], coefficients[:, :, used]
    basis = np.where(basis.any(axis=2, keepdims=True), basis, np.nan)  # after an overflow
    return np.linalg.solve(basis, coefficients.mT).mT.astype(float)


def centring_powers(columns: Floats) -> Floats:
    """Return T (p, p), such that `columns @ T` has centred powers, up to a constant in each.

    A year, its square and its cube differ from a straight line only in their last digits. Their
    X'X is singular to a float, and any shrinkage removes the curve. The centred powers span the
    same lines, given an intercept. Other columns stay as they are, so T is mostly the identity.
    """
    change = np.eye(columns.shape[1])
    sample = columns[:: len(columns) // _SAMPLE_ROWS + 1]
    deviation = sample.std(axis=0)
    far = (abs(sample.mean(axis=0)) > _FAR * deviation) & (np.ptp(sample, axis=0) > 0)
    unused = [at for at in np.flatnonzero(far).tolist() if sample[:, at].all()]
    # A base varies less, relative to its size, than its powers do.
    for base in sorted(unused, key=lambda at: deviation[at] / abs(sample[:, at].mean())):
        if base in unused:
            powers = _powers_of(base, unused, sample)
            if len(powers) > 1:
                change[np.ix_(powers, powers)] = _expansion(
                    sample[0, powers], columns[:, base].mean()
                )
            unused = [at for at in unused if at not in powers]
    return change


def _powers_of(base: int, candidates: list[int], sample: Floats) -> list[int]:
    """List the columns of `sample` that are proportional to successive powers of column `base`.

    The list begins with `base`, goes on with its square and its cube, and ends at the first power
    that is not among the `candidates`.
    """
    relative = sample[:, candidates] / sample[0, candidates]
    ratios, powers = sample[:, [base]] / sample[0, base], [base]
    # Past this many, a power is a combination of the lower ones, and must be seen to be.
    for exponent in range(2, min(_HIGHEST_POWER + 1, len(np.unique(ratios)))):
        errors = abs(relative - ratios**exponent).max(axis=0)
        if errors.min() > min(_TOLERANCE, np.ptp(ratios) / 100):
            break
        powers.append(candidates[errors.argmin()])
    return powers


def _expansion(first_row: Floats, mean: float) -> Floats:
    """Return the matrix that turns the columns x, x², ... into the powers of x − `mean`.

    It follows from the binomial theorem, without the constant term. A column may be any multiple of
    its power, and `first_row`, the columns' first values, tells which.
    """
    shift, count = -mean / first_row[0], len(first_row)
    exponents = range(1, count + 1)
    terms = [[comb(k, j) * shift ** (k - j) for k in exponents] for j in exponents]
    return np.array(terms) * first_row / first_row[:, None]
