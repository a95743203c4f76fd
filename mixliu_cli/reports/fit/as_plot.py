"""A fit as a picture: its lines, residuals and Q-Q plot, and how surely rows are assigned."""

from collections.abc import Sequence
from dataclasses import replace
from textwrap import fill
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from mixliu_cli.engine import Fits, Floats, Integers, Samples
from mixliu_cli.engine.scaling import standardised
from mixliu_cli.files.receipts import PICTURE_MARK
from mixliu_cli.fitting.diagnostics import quantile_residuals
from mixliu_cli.fitting.findings import Findings
from mixliu_cli.reports.fit.as_text import fit_title
from mixliu_cli.reports.formats.figure_style import PLAIN_TEXT, figure_bytes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = np.array(["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"])
_MOST_POINTS = 4000
_CURVE_POINTS, _BARS = 200, 40
_COLLINEAR = 0.6  # of the covariates' variance, along their first principal component
_TITLE_LINE, _LABEL_LINE, _LEVEL_LINE = 110, 75, 20  # characters
_STYLE: Any = PLAIN_TEXT | {"axes.spines.top": False, "axes.spines.right": False}


def draw_fit(findings: Findings, extension: str) -> bytes:
    """Draw the fit and its diagnostic plots, and return the bytes of a png, pdf or svg file."""
    solution = findings.solution
    kept = ~solution.trimmed[0]
    shown = np.random.default_rng(0).permutation(np.flatnonzero(kept))[:_MOST_POINTS]
    sample, responsibilities = findings.sample.subset(shown), solution.responsibilities[0][:, shown]
    panels = [_draw_residuals, _draw_quantiles]
    if len(responsibilities) > 1:
        panels += [_draw_separation] if sample.weight_design is None else [_draw_weights]
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(11, 6.5), layout="constrained")
        grid = figure.add_gridspec(len(panels), 2, width_ratios=[3, 2])
        main = _draw_lines if findings.encoding.names else _draw_densities
        main(figure.add_subplot(grid[:, 0]), findings, sample, responsibilities)
        for row, draw in enumerate(panels):
            draw(figure.add_subplot(grid[row, 1]), findings, sample, responsibilities)
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        drawn = f" ({len(shown):,} drawn)" if len(shown) < kept.sum() else ""
        # matplotlib's own wrapping reads a pair of $ as a formula, even in plain text.
        figure.suptitle(fill(fit_title(findings) + drawn, _TITLE_LINE))
        for axes in figure.axes:
            for label in (axes.xaxis.label, axes.yaxis.label):
                label.set_text(fill(label.get_text(), _LABEL_LINE))
        return figure_bytes(figure, extension, creator=PICTURE_MARK, dpi=150)


def _draw_lines(axes: Axes, findings: Findings, sample: Samples, responsibilities: Floats) -> None:
    """Plot the data, coloured by likeliest component, with each component's fitted mean.

    Counts are shown per unit of exposure, or per trial.
    """
    fits, encoding, count = findings.solution.fits, findings.encoding, sample.design.shape[1]
    left_out = _trimmed(findings)
    design = np.vstack([sample.design[0], left_out.design[0]])
    sources = {source for term in encoding.covariates for source in term.sources}
    source = sources.pop() if len(sources) == 1 else None
    if source and source.levels:
        levels = sorted(source.levels, key=lambda level: level != source.reference)
        position, path, along, label = _axis_of_levels(design, encoding.intercept, source.column)
        axes.set_xticks(range(len(levels)), [fill(level, _LEVEL_LINE) for level in levels])
    elif source and encoding.names[1:]:  # as with x and x^2
        position, label = design[:, int(encoding.intercept)], encoding.names[0]
        path, along = design[position[:count].argsort()], np.sort(position[:count])
    else:
        position, path, along, label = _axis(design, count, encoding.names, fits.coefficients[0])
    response, name = np.r_[sample.response[0], left_out.response[0]], encoding.response_name or ""
    if fits.log_response:  # its regressions are lines on that scale
        response, fits = np.log(response), replace(fits, log_response=False)
    if sample.exposure is not None and left_out.exposure is not None:
        response /= np.r_[sample.exposure[0], left_out.exposure[0]]
        name = fits.family.rate.format(name)
    if len(np.unique(response)) == 2:  # or the rows would hide each other
        jitter = np.random.default_rng(0).uniform(-0.04, 0.04, len(response))
        response, name = response + jitter * np.ptp(response), f"{name}, jittered"
    _scatter(axes, position[:count], response[:count], responsibilities)
    if left_out.response.size:
        axes.plot(position[count:], response[count:], "x", color="0.25", label="trimmed")
    low, high, limits = response.min(), response.max(), axes.get_ylim()
    curves = fits.means(Samples(path[None], along[None], sample.keys))[0]
    for j, curve in enumerate(curves):
        axes.plot(along, curve, color=_colour(j), lw=2, label=_legend(fits, j))
    if curves.max() > 2 * high - low or curves.min() < 2 * low - high:
        axes.set_ylim(limits)  # a curve that runs away must not flatten the data
    axes.set(xlabel=label, ylabel=name)


def _draw_densities(
    axes: Axes, findings: Findings, sample: Samples, responsibilities: Floats
) -> None:
    """Plot a histogram of the response, with each component's expected counts as a curve.

    This is the main plot of a fit without covariates.
    """
    fits, counts = findings.solution.fits, sample.frequency_weights
    response = fits.modelled(sample).response[0]
    edges = np.histogram_bin_edges(response, _BARS)
    if fits.family.discrete:
        step = np.ceil(np.ptp(response) / _BARS) or 1
        edges = np.arange(response.min() - 0.5, response.max() + step, step)
    axes.hist(response, list(edges), weights=counts[0], color="0.85")
    at, weights = fits.components(sample), fits.mixing_probabilities(sample) * counts
    middles = (edges[1:] + edges[:-1]) / 2
    below = np.array([(weights * fits.family.cdf(limit, at)).sum(axis=2)[0] for limit in edges])
    for j, expected in enumerate(np.diff(below, axis=0).T):
        axes.plot(middles, expected, color=_colour(j), lw=2, label=_legend(fits, j))
    if len(left_out := fits.modelled(_trimmed(findings)).response[0]):
        axes.plot(left_out, 0 * left_out, "x", color="0.25", label="trimmed", clip_on=False)
    axes.set(xlabel=findings.encoding.response_name, ylabel="rows")


def _trimmed(findings: Findings) -> Samples:
    rows = np.flatnonzero(findings.solution.trimmed[0])
    return findings.sample.subset(rows[:_MOST_POINTS])


def _legend(fits: Fits, j: int) -> str:
    return f"component {j + 1} (weight {fits.weights[0, j]:.2f})"


def _axis(
    design: Floats, fitted: int, names: Sequence[str], coefficients: Floats
) -> tuple[Floats, Floats, Floats, str]:
    """Choose the horizontal axis on which to plot regressions with several covariates.

    For collinear covariates it is their first principal component, and otherwise the covariate that
    moves the fitted means most. The choice rests on the first `fitted` rows of the design.

    Returns:
        Each row's position on the axis; a design matrix of points along the axis, at which to draw
            the means; those points' positions; and the axis's label.
    """
    first = design.shape[1] - len(names)
    covariates = design[:, first:]
    columns, centre, unit = standardised(covariates[:fitted].T, np.ones(fitted), centred=True)
    _, sizes, directions = np.linalg.svd(columns.T, full_matrices=False)
    path = np.ones((_CURVE_POINTS, design.shape[1]))
    path[:, first:] = centre
    if len(names) == 1 or sizes[0] ** 2 < _COLLINEAR * sizes @ sizes:
        at = np.nan_to_num(abs(coefficients[:, first:] * unit)).sum(axis=0).argmax()
        values = covariates[:, at]
        path[:, first + at] = np.linspace(values[:fitted].min(), values[:fitted].max(), len(path))
        others = " (the lines hold the other covariates at their means)" if names[1:] else ""
        return values, path, path[:, first + at], names[at] + others
    direction = directions[0] * np.copysign(1, directions[0].sum() + 1e-6 * directions[0, 0])
    position = (covariates - centre) / unit @ direction
    along = np.linspace(position[:fitted].min(), position[:fitted].max(), len(path))
    path[:, first:] += np.outer(along, direction * covariates[:fitted].std(axis=0))
    return position, path, along, "first principal component of the standardised covariates"


def _axis_of_levels(
    design: Floats, intercept: bool, name: str
) -> tuple[Floats, Floats, Floats, str]:
    """Return a horizontal axis for plotting a model whose only covariate is a factor.

    The levels stand side by side, each with a short line for its mean. The results are each row's
    position, a design matrix of the lines' ends, their positions, and the axis's label.
    """
    places, first = np.arange(design.shape[1]), int(intercept)
    path = np.eye(len(places)).repeat(3, axis=0)
    path[:, :first] = 1
    jitter = np.random.default_rng(1).uniform(-0.2, 0.2, len(design))
    along = (places[:, None] + [-0.3, 0.3, np.nan]).ravel()
    return design @ places + jitter, path, along, name


def _draw_residuals(
    axes: Axes, findings: Findings, sample: Samples, responsibilities: Floats
) -> None:
    fits = findings.solution.fits
    at, sample = fits.components(sample), fits.modelled(sample)
    means, variances = fits.family.mean(at), fits.family.variance(at)
    with np.errstate(all="ignore"):
        residuals = (sample.response[:, None] - means) / np.sqrt(variances)
    likeliest = (0, responsibilities.argmax(axis=0), np.arange(responsibilities.shape[1]))
    axes.axhline(0, color="0.6", lw=1)
    _scatter(axes, means[likeliest], residuals[likeliest], responsibilities)
    fitted = f"fitted {findings.encoding.response_name}" if fits.log_response else "fitted value"
    axes.set(xlabel=f"{fitted} in the likeliest component", ylabel="Pearson residual")


def _draw_quantiles(
    axes: Axes, findings: Findings, sample: Samples, responsibilities: Floats
) -> None:
    residuals = quantile_residuals(findings.solution.fits, sample)
    order, n = residuals.argsort(), len(residuals)
    axes.axline((0, 0), slope=1, color="0.6", lw=1)
    quantiles = special.ndtri((np.arange(n) + 0.5) / n)
    _scatter(axes, quantiles, residuals[order], responsibilities[:, order])
    axes.set(xlabel="normal quantile", ylabel="quantile residual")


def _draw_separation(
    axes: Axes, findings: Findings, sample: Samples, responsibilities: Floats
) -> None:
    count = len(responsibilities)
    component = responsibilities.argmax(axis=0)
    certainty = responsibilities.max(axis=0).clip(1 / count, 1)
    axes.hist(
        [certainty[component == j] for j in range(count)],
        weights=[sample.frequency_weights[0, component == j] for j in range(count)],
        bins=20,
        range=(1 / count, 1),
        stacked=True,
        color=_colour(np.arange(count)),
    )
    axes.set(xlabel="probability of the likeliest component", ylabel="rows")


def _draw_weights(
    axes: Axes, findings: Findings, sample: Samples, responsibilities: Floats
) -> None:
    """Plot each component's mixing weight against its covariates, as a curve.

    Each row is a point at the probability of its likeliest component.
    """
    fits = findings.solution.fits
    assert sample.weight_design is not None
    assert fits.weight_coefficients is not None
    design, names = sample.weight_design[0], findings.encoding.weight_names
    position, path, along, label = _axis(design, len(design), names, fits.weight_coefficients[0])
    _scatter(axes, position, responsibilities.max(axis=0), responsibilities)
    curves = fits.mixing_probabilities(replace(sample, weight_design=path[None]))
    for j, curve in enumerate(curves[0]):
        axes.plot(along, curve, color=_colour(j), lw=2)
    axes.set(xlabel=label, ylabel="weight, membership", ylim=(-0.03, 1.03))


def _scatter(axes: Axes, x: Floats, y: Floats, responsibilities: Floats) -> None:
    colours = _colour(responsibilities.argmax(axis=0))
    axes.scatter(x, y, c=colours, s=16 if len(x) < 1000 else 5, alpha=0.55, lw=0)


def _colour(component: int | Integers) -> Any:
    return _COLOURS[component % len(_COLOURS)]
