"""A fit as text, for people: what matters most comes first, and each estimate is printed once."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress, zip_longest

import numpy as np

from mixliu_cli.engine import CRITERIA, Floats, Grade, Intervals, Parameters, Status
from mixliu_cli.engine.selection import INFORMATION_CRITERIA, count_parameters
from mixliu_cli.fitting.data_checks import name_rows
from mixliu_cli.fitting.diagnostics import has_finished
from mixliu_cli.fitting.findings import Difference, Findings, in_stable_order
from mixliu_cli.reports.formats.table import plain_table
from mixliu_cli.reports.formats.text import as_text, paragraph
from mixliu_cli.words import counted, in_python

_MOST_PAIRS = 6  # of components, whose differences are printed
_MOST_VIFS = 3
_MOST_LISTED = 30  # trimmed rows
_MOST_ZEROS = 10  # covariates that a sparse fit leaves out, and that still get a row each


def format_summary(findings: Findings) -> str:
    """Return the summary that `mixliu fit` prints."""
    parts = [_caution, _heading, _selection, _estimates, _differences, _classification, _footing]
    parts += [_bootstrap, _other_maxima, _held_out]
    return "\n\n".join(filter(None, (part(findings) for part in parts)))


def warnings_below(findings: Findings) -> list[str]:
    """List the fit's warnings that go below its summary: all but the one printed above it.

    That one says that the data may come from a single population.
    """
    above = findings.one_population and findings.one_population.warning
    return [warning for warning in findings.warnings if warning != above]


def fit_title(findings: Findings) -> str:
    """Return a one-line title for a fit: its model, response, method and number of rows."""
    analysis, sample, J = findings.analysis, findings.solution.samples, findings.solution.model.J
    kind = analysis.family.regression
    model = f"Mixture of {J} {kind}s" if J > 1 else f"One {kind}"
    scale = " on the raw scale" if analysis.scale.columns == "raw" else ""
    method = f"{analysis.method.name} by {analysis.algorithm.upper()}{scale}"
    rows = counted(sample.frequency_weights.sum(), "row")
    if analysis.trim:
        rows += f" kept of {findings.sample.frequency_weights.sum():,.10g}"
    if sample.groups is not None:
        rows += f" in {counted(sample.groups.max() + 1, 'group')}"
    return f"{model} for {findings.encoding.response_name}: {method}, {rows}"


def _caution(findings: Findings) -> str:
    warning = findings.one_population and findings.one_population.warning
    return _wrapped(f"Warning: {warning}") if warning else ""


def _heading(findings: Findings) -> str:
    solution, search, seed = findings.solution, findings.solution.search, findings.request.seed
    iterations = counted(solution.fits.iterations[0], "iteration")
    status = f"Status: {Status(solution.fits.status[0]).label} after {iterations}"
    if solution.analysis.algorithm == "sem" and has_finished(solution):
        status += ", as SEM wanders and need not converge"
    starts = f"Seed: {seed}"
    if search.starts > 1:
        starts = f"Starts: {search.reached:,} of {search.followed:,} reached the best fit"
        if search.followed < search.starts:
            starts += f", and {search.starts - search.followed:,} more were dropped early"
        starts += f" (seed {seed})"
    return _wrapped(fit_title(findings), status, starts)


def _selection(findings: Findings) -> str:
    fits, criterion = findings.choice.compared, findings.analysis.criterion
    if len(fits) == 1:
        return ""
    counts, chosen = [each.model.J for each in fits], findings.solution.model.J
    columns = {
        "J": [f"{J} *" if chosen == J else str(J) for J in counts],
        "log-likelihood": _numbers((each.fits.log_likelihood[0] for each in fits), ".2f"),
    }
    for name, score in INFORMATION_CRITERIA.items():
        columns[name.upper()] = _numbers((score(each)[0] for each in fits), ".2f")
    if criterion == "lrt":
        columns["p-value"] = _numbers(findings.choice.scores[0], ".3f")
        rule = "; each p-value tests its J against the next"
    else:
        if criterion not in INFORMATION_CRITERIA:
            columns[criterion] = _numbers(findings.choice.scores[0], ".2f")
        rule = " (smaller is better)"
        if criterion in INFORMATION_CRITERIA and any(each.grades[0] for each in fits):
            rule += ", sound fits first"
    if findings.analysis.trim:
        common = counted(fits[0].samples.frequency_weights.sum(), "row")
        rule += f", on the {common} that every J keeps"
    columns["status"] = [
        "spurious" if each.grades[0] == Grade.SPURIOUS else Status(each.fits.status[0]).label
        for each in fits
    ]
    table = _table(list(columns), zip(*columns.values(), strict=True))
    return f"{table}\n{_wrapped(f'* chosen by {CRITERIA[criterion].description}{rule}')}"


def _estimates(findings: Findings) -> str:
    estimates, intervals = findings.solution.fits[0], findings.intervals
    if intervals is not None:
        note = _wrapped(f"{100 * intervals.level:g}% intervals. {findings.intervals_note}")
        return "\n\n".join([*_with_intervals(findings, intervals, estimates), note])
    parts = [_side_by_side(findings, estimates)]
    if findings.uncertainty:
        parts.append(_wrapped(f"No intervals. {findings.intervals_note}"))
    return "\n\n".join(parts)


def _differences(findings: Findings) -> str:
    by_pair: dict[str, list[str]] = {}
    for each in findings.differences or ():
        by_pair.setdefault("{} less {}".format(*each.components), []).append(_with_limits(each))
    if len(by_pair) > _MOST_PAIRS:
        source = "`differences_`" if in_python() else "--json"
        return f"{source} gives the differences between the components."
    if not by_pair:
        return ""
    rows = zip(findings.encoding.coefficient_names, *by_pair.values(), strict=True)
    return _table(["difference", *by_pair], rows)


def _with_limits(difference: Difference) -> str:
    """Write a difference with its limits, as in '2.10 [1.85, 2.37]'.

    The decimal places are those that show two digits of its standard error.
    """
    numbers = (difference.estimate, difference.lower, difference.upper)
    if math.isnan(error := difference.standard_error):
        return ""
    form = f".{max(1 - math.floor(math.log10(error)), 0)}f" if 1e-6 < error < 1e6 else ".4g"
    return "{} [{}, {}]".format(*_numbers(numbers, form))


def _classification(findings: Findings) -> str:
    sample, J = findings.solution.samples, findings.solution.model.J
    if J == 1:
        return ""
    columns = {"rows": _numbers(findings.sizes(sample.frequency_weights), ",.10g")}
    if sample.groups is not None:
        columns["groups"] = _numbers(findings.sizes(sample.unit_shares), ",.6g")
    for j, means in enumerate(findings.classification.T, start=1):
        columns[f"P({j})"] = _numbers(means, ".3f")
    table = _table(["assigned to", *columns], zip(_components(J), *columns.values(), strict=True))
    note = f"P is a component's mean probability. Entropy {findings.entropy:.3f} (1 is certain)."
    return f"{table}\n{_wrapped(note)}"


def _footing(findings: Findings) -> str:
    lines = [*_criteria(findings), *_collinearity(findings), *findings.notes]
    for j, weak in enumerate(findings.weak, start=1):
        if names := list(compress(findings.encoding.coefficient_names, weak)):
            lines.append(f"Hardly determined in component {j}: {', '.join(names)}")
    return _wrapped(*lines, *_tuning(findings), *_readings(findings))


def _criteria(findings: Findings) -> Iterator[str]:
    solution = findings.solution
    parameters = counted(count_parameters(solution)[0], "parameter")
    yield f"Log-likelihood {solution.fits.log_likelihood[0]:.3f} with {parameters}"
    scores = (f"{name.upper()} {of(solution)[0]:.2f}" for name, of in INFORMATION_CRITERIA.items())
    yield "   ".join(scores)
    if solution.samples.groups is not None:
        rows = counted(solution.samples.frequency_weights.sum(), "row")
        yield f"The n in BIC is the {rows}, not the groups."


def _tuning(findings: Findings) -> Iterator[str]:
    """Yield the summary's lines on the fit's k, d, lasso penalty and trimmed rows, if any."""
    fits, options = findings.solution.fits[0], findings.analysis.options()
    for name, values in {"k": fits.k, "d": fits.d}.items():
        if values.any():
            rule = f" (by the rule {options[name]})" if isinstance(options[name], str) else ""
            yield f"Shrinkage {name}: {', '.join(_numbers(values))}{rule}"
    if findings.analysis.method.is_sparse:
        source = "chosen by BIC" if options["penalty"] is None else "as given"
        yield f"Penalty: {fits.penalty:.5g}, {source}"
    if findings.analysis.trim:
        rows = findings.trimmed_rows
        yield f"Trimmed: {name_rows(rows, _MOST_LISTED) if len(rows) else 'no row, since all fit'}"


def _collinearity(findings: Findings) -> Iterator[str]:
    def ratio(value: float) -> str:
        return f"{value:.1f}" if value < 1e6 else f"{value:.1e}"

    found, names = findings.collinearity, findings.encoding.names
    if np.isinf(found.condition_number):
        yield "There are too many covariates for these rows to measure their collinearity."
    elif len(names) > 1:
        yield f"Condition number of the standardised covariates: {ratio(found.condition_number)}"
        largest = np.argsort(-found.vif, kind="stable")[:_MOST_VIFS]
        listed = ", ".join(f"{names[a]} {ratio(found.vif[a])}" for a in largest)
        yield f"{'Largest VIFs' if len(names) > _MOST_VIFS else 'VIFs'}: {listed}"


def _readings(findings: Findings) -> Iterator[str]:
    """Yield the summary's notes on how to read the estimates, such as that they are log-odds."""
    analysis, encoding = findings.analysis, findings.encoding
    if analysis.df is not None:
        yield f"Degrees of freedom: {analysis.df:g}, as given"
    if analysis.equal_variances:
        yield "The components share one variance."
    if analysis.family.reading:
        yield analysis.family.reading
    if encoding.log_response:
        yield (
            f"The estimates are for {encoding.response_name}; the likelihood and the predictions "
            f"are for {encoding.response}."
        )
        if "df" in analysis.family.blocks:
            yield "With t errors in the logarithm there is no mean, so components predict medians."
    if encoding.weights_on:
        start = findings.weights_heading
        yield f"The rows '{start}: ...' give each component's log-odds against component 1."


def _bootstrap(findings: Findings) -> str:
    if not (found := findings.bootstrap) or not found.intervals:
        return ""
    heading = f"Bootstrap: {100 * found.intervals.level:g}% bias-corrected intervals from "
    heading += f"{found.resamples - found.failed:,} of {found.resamples:,} resamples"
    errors, free = found.intervals.standard_error, findings.solution.model.free_blocks
    if not all(getattr(errors, name).all() for name in ["coefficients", *free]):
        heading += ". An estimate that is the same in all of them has none."
    tables, note = _with_intervals(findings, found.intervals), findings.bootstrap_note
    return "\n\n".join([_wrapped(heading), *tables, *([_wrapped(note)] if note else [])])


def _other_maxima(findings: Findings) -> str:
    if not (others := findings.solution.search.others):
        return ""
    fits = in_stable_order(replace(findings.solution, scaled=others[0].fit)).fits[0]
    heading = (
        f"Another maximum comes close: it is {others[0].gap:.2f} lower in what the search "
        f"maximises, and has the log-likelihood {fits.log_likelihood:.3f}. The data hardly tell it "
        f"from the fit above, and {others[0].starts:,} of the starts reached it."
    )
    if len(others) > 1:
        heading += " It is the closest of several" + ("." if in_python() else " in --json.")
    return f"{_wrapped(heading)}\n\n{_side_by_side(findings, fits)}"


def _held_out(findings: Findings) -> str:
    if not findings.scores:
        return ""
    rows = [
        [
            f"{score.method} by {score.algorithm.upper()}",
            f"{score.rmsep:#.5g} ({score.rmsep_se:.2g})",
            f"{score.log_likelihood:#.5g} ({score.log_likelihood_se:.2g})",
            str(score.unsound_folds),
        ]
        for score in findings.scores
    ]
    groups = "" if findings.sample.groups is None else " of whole groups"
    heading = f"Held out in {findings.request.folds} folds{groups}, with standard errors"
    if len(findings.analysis.components) > 1:
        heading += ". Each fold chooses its J"
    if findings.analysis.trim:
        heading += ". Every held-out row counts, outliers too"
    table = _table(["method", "RMSEP", "log-likelihood per row", "unsound folds"], rows)
    return f"{_wrapped(heading)}\n\n{table}"


def _by_title(findings: Findings, values: Parameters) -> list[tuple[str, Floats]]:
    """List each parameter's printed name with its value in each of the J components.

    `values` may hold estimates, or their standard errors or limits.
    """
    rows: list[tuple[str, Floats]] = []
    J = findings.solution.model.J
    for name, block in values.blocks().items():
        columns = block.T if block.ndim > 1 else [np.broadcast_to(block, J)]
        rows += zip(findings.titles(name), columns, strict=False)
    return rows


def _side_by_side(findings: Findings, values: Parameters) -> str:
    rows, note = _by_title(findings, values), ""
    if (zeros := sum(not each.any() for _, each in rows)) > _MOST_ZEROS:
        rows = [(name, each) for name, each in rows if each.any()]
        note = f"\nThe other {zeros:,} coefficients are 0."
    cells = ([name, *_numbers(each)] for name, each in rows)
    return _table(["", *_components(findings.solution.model.J)], cells) + note


def _with_intervals(
    findings: Findings, intervals: Intervals, estimates: Parameters | None = None
) -> Iterator[str]:
    """Yield a text table for each component, of its parameters' standard errors and limits.

    The `estimates` are a further column, if they are given.
    """
    kinds = {} if estimates is None else {"estimate": estimates}
    kinds |= {"std. error": intervals.standard_error}
    kinds |= {"lower": intervals.lower, "upper": intervals.upper}
    J = findings.solution.model.J
    columns = [_by_title(findings, kind) for kind in kinds.values()]
    for j, component in enumerate(_components(J)):
        rows = []
        # A plug-in may give no limits for the last blocks.
        for parts in zip_longest(*columns, fillvalue=("", np.full(J, np.nan))):
            numbers = [values[j] for _, values in parts]
            # A standard error of 0 marks what the model fixes, as the weight of one component.
            if numbers[-3] != 0:
                rows.append([parts[0][0], *_numbers(numbers)])
        yield _table([component, *kinds], rows)


def _components(J: int) -> list[str]:
    return [f"component {j + 1}" for j in range(J)]


def _numbers(values: Iterable[float], form: str = "#.5g") -> list[str]:
    return [
        "" if math.isnan(x) else "0" if x == 0 and "g" in form else format(x, form).rstrip(".")
        for x in values
    ]


def _table(headers: list[str], rows: Iterable[Sequence[str]]) -> str:
    return as_text(plain_table(headers, rows))


def _wrapped(*lines: str) -> str:
    return "\n".join(map(paragraph, lines))
