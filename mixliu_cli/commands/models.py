"""The commands for one data set: `fit` and `predict`."""

import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from mixliu_cli.commands.options import Data, check_outputs, split_names
from mixliu_cli.errors import InputError
from mixliu_cli.files.receipts import is_membership_table, is_model, is_picture
from mixliu_cli.method_options import Option, taking_method_options
from mixliu_cli.terminal import screen_size
from mixliu_cli.words import spelling

log = logging.getLogger(__name__)


def _group(title: str) -> Callable[..., Any]:
    """Return a function that declares command-line options, to be listed under `title` in --help.

    It takes the option's name and help text. A name without a placeholder for a value is a flag.
    """

    def option(name: str, help: str) -> Any:
        flag, _, metavar = name.partition(" ")
        return typer.Option(flag, metavar=metavar or None, help=help, rich_help_panel=title)

    return option


_columns, _model, _method = _group("Columns"), _group("Model"), _group("Method")
_error, _search, _output = _group("Uncertainty"), _group("Search"), _group("Output")
Words = str | None


def _flag_for(name: str, option: Option) -> Any:
    """Declare the command-line option, such as --k, that sets this option of a method."""
    flag = _method(f"--{name.replace('_', '-')} {name[0].upper()}", option.help)
    return Annotated[Words if option.words else float | None, flag]


@taking_method_options(after="algorithm", annotation=_flag_for)
def fit(
    data: Data,
    *,
    response: Annotated[str, _columns("--response Y", "The column to explain, or log(COLUMN).")],
    covariates: Annotated[
        Words,
        _columns(
            "--covariates A,B",
            "Columns, or the terms log(x), x^2 and a:b. Text is dummy-coded, and 1 fits "
            "intercepts alone. [default: every other numeric column]",
        ),
    ] = None,
    factors: Annotated[
        Words, _columns("--factors A,B", "These are categories, even if they hold numbers.")
    ] = None,
    missing: Annotated[
        Words, _columns("--missing CODE,CODE", "More codes for a missing value, such as -99.")
    ] = None,
    row_weights: Annotated[
        Words, _columns("--row-weights COLUMN", "Frequencies: a row of weight 3 is three rows.")
    ] = None,
    sheet: Annotated[
        Words, _columns("--sheet NAME", "A workbook's sheet. [default: the one with the columns]")
    ] = None,
    components: Annotated[
        str, _model("--components J", "How many regressions: 2, or 1-4 to choose.")
    ],
    criterion: Annotated[
        str, _model("--criterion C", "What chooses J: evidence, bic, aic, icl or lrt.")
    ] = "evidence",
    family: Annotated[
        str,
        _model(
            "--family F", "A component's distribution: gaussian, t, poisson, negbin or binomial."
        ),
    ] = "gaussian",
    df: Annotated[
        float | None, _model("--df NU", "The degrees of freedom of t. [default: estimated]")
    ] = None,
    trials: Annotated[
        Words,
        _model("--trials COLUMN", "The binomial's trials: a column or a number. [default: 1]"),
    ] = None,
    exposure: Annotated[
        Words, _model("--exposure COLUMN", "Multiplies a count's mean: its log is an offset.")
    ] = None,
    groups: Annotated[
        Words, _model("--groups COLUMN", "The rows of one group share a component.")
    ] = None,
    random_intercept: Annotated[
        bool, _model("--random-intercept", "Give each group an intercept about its component's.")
    ] = False,
    weights_on: Annotated[
        Words, _model("--weights-on A,B", "The weights follow a multinomial logit in these.")
    ] = None,
    equal_variances: Annotated[
        bool, _model("--equal-variances", "Fit one variance for all components.")
    ] = False,
    no_intercept: Annotated[bool, _model("--no-intercept", "Fit lines through 0.")] = False,
    method: Annotated[
        str,
        _method(
            "--method M",
            "eb, ml, ridge, lt-hkp, lt-itr, liu, kibria-lukman, lasso, adaptive-lasso, scad or "
            "a plug-in's.",
        ),
    ] = "eb",
    algorithm: Annotated[str, _method("--algorithm A", "em, cem or sem; eb has only em.")] = "em",
    trim: Annotated[
        float | None,
        _method(
            "--trim SHARE", "Fit without the least likely rows, then take back those that fit."
        ),
    ] = None,
    raw_scale: Annotated[
        bool, _method("--raw-scale", "Shrink as the paper does, without standardising.")
    ] = False,
    plugin: Annotated[
        list[Path] | None, _method("--plugin FILE", "Run this file, which defines --method.")
    ] = None,
    level: Annotated[float, _error("--level P", "The intervals' level.")] = 0.95,
    no_intervals: Annotated[
        bool, _error("--no-intervals", "Leave out the standard errors and intervals.")
    ] = False,
    robust: Annotated[
        bool, _error("--robust", "Sandwich intervals, clustered by any groups.")
    ] = False,
    no_checks: Annotated[
        bool, _error("--no-checks", "Skip the checks of the model, and of one population.")
    ] = False,
    bootstrap: Annotated[
        int | None, _error("--bootstrap B", "Also give intervals from B resamples.")
    ] = None,
    cv: Annotated[int | None, _error("--cv K", "Compare the methods on K held-out folds.")] = None,
    seed: Annotated[int, _search("--seed S", "For starts, draws, resamples and folds.")] = 0,
    starts: Annotated[int | None, _search("--starts N", "Random starts. [default: 1000]")] = None,
    tolerance: Annotated[
        float | None,
        _search("--tolerance T", "On the change in log-likelihood. [default: 1e-13 times n]"),
    ] = None,
    max_iterations: Annotated[
        int | None,
        _search("--max-iterations N", "[default: 50000; fewer for SEM or over 10000 rows]"),
    ] = None,
    as_json: Annotated[bool, _output("--json", "Print JSON in place of the summary.")] = False,
    save: Annotated[Path | None, _output("--save MODEL", "Save the model, as JSON.")] = None,
    plot: Annotated[
        Path | None, _output("--plot FILE", "Draw the fit: .png, .pdf or .svg.")
    ] = None,
    memberships: Annotated[
        Path | None, _output("--memberships FILE", "Save the membership probabilities, as CSV.")
    ] = None,
    keep: Annotated[
        Words, _output("--keep A,B", "Columns to copy into that CSV, such as an ID.")
    ] = None,
    overwrite: Annotated[
        bool, _output("--overwrite", "Replace files even if `mixliu fit` did not write them.")
    ] = False,
    **method_options: float | str | None,
) -> None:
    """Fit a mixture of regressions to a table, from the data alone.

    \b
    Examples:
      mixliu fit examples/growth.csv --response height --components 1-3 \\
          --covariates light,warmth,water,soil --save model.json --plot fit.png
      mixliu fit examples/growth.csv --response height --components 2 \\
          --family t --method ridge --k lawless-wang --cv 5
    """
    from mixliu_cli.engine.analysis import ONE_DATA_SET, Analysis, parse_components
    from mixliu_cli.files.atomic import write_atomically
    from mixliu_cli.files.dataset import build_dataset
    from mixliu_cli.files.roles import Roles
    from mixliu_cli.files.spreadsheet import to_csv
    from mixliu_cli.files.table import read_table
    from mixliu_cli.fitting.findings import Request, analyse
    from mixliu_cli.fitting.mixture import model_text, path_from_model
    from mixliu_cli.fitting.predictions import identify_rows, membership_columns, membership_names
    from mixliu_cli.plugins.catalogue import as_method, read_plugins
    from mixliu_cli.reports.fit.as_json import format_json
    from mixliu_cli.reports.fit.as_text import format_summary, warnings_below

    outputs = {
        "--save": (save, is_model),
        "--plot": (plot, is_picture),
        "--memberships": (memberships, is_membership_table),
    }
    check_outputs([data, *(plugin or [])], outputs, overwrite)
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"Cannot draw {plot}. End its name in .png, .pdf or .svg.")
    if covariates is not None and not split_names(covariates):
        raise InputError("--covariates names no column. Leave it out to use all numeric columns.")
    if keep and not memberships:
        raise InputError("--keep copies columns into the file of --memberships. Name that file.")
    analysis = Analysis.of(
        ONE_DATA_SET,
        as_method(read_plugins(plugin), method, level=level) if plugin else spelling(method),
        parse_components(components),
        algorithm=spelling(algorithm),
        criterion=criterion.lower(),
        family=spelling(family),
        random_intercept=random_intercept,
        df=df,
        equal_variances=equal_variances,
        standardize=not raw_scale,
        trim=trim,
        robust=robust,
        starts=starts,
        tolerance=tolerance,
        max_iterations=max_iterations,
        **{name: _number_or_word(given) for name, given in method_options.items()},
    )
    if weights_on and analysis.components == (1,):
        raise InputError("One component has the weight 1 in every row. Leave out --weights-on.")
    request = Request(seed, not no_intervals, level, not no_checks, bootstrap, cv)
    roles = Roles(
        response,
        split_names(covariates) or None,
        not no_intercept,
        family=analysis.family.name,
        factors=split_names(factors),
        missing=split_names(missing),
        trials=trials,
        exposure=exposure,
        groups=groups,
        row_weights=row_weights,
        weights_on=split_names(weights_on),
    )

    table = read_table(data, roles.wanted, sheet)
    dataset, sheet = build_dataset(table, roles), table.sheet
    taken = membership_names(analysis.components[-1])
    row_labels = identify_rows(table, dataset, split_names(keep), taken)
    del table  # As text, it takes several times the memory of the numbers.
    findings = analyse(dataset, analysis, request)
    print(format_json(findings) if as_json else format_summary(findings), flush=True)
    # A terminal has just shown the warning that the summary opens with.
    shown = screen_size() and not as_json
    for warning in warnings_below(findings) if shown else findings.warnings:
        log.warning("Warning: %s", warning)
    if save:
        write_atomically(save, model_text(findings, path_from_model(save, data), sheet))
    if memberships:
        columns = membership_columns(findings.solution.responsibilities[0])
        write_atomically(memberships, to_csv(row_labels | columns))
    if plot:
        from mixliu_cli.reports.fit.as_plot import draw_fit

        write_atomically(plot, draw_fit(findings, plot.suffix.lower().lstrip(".")))


def _number_or_word(given: float | str | None) -> Any:
    try:
        return None if given is None else float(given)
    except ValueError:
        return spelling(given)


def predict(
    model_path: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A model written by `mixliu fit --save`.")
    ],
    data: Data,
    level: Annotated[
        float, typer.Option(metavar="P", help="The prediction interval's probability.")
    ] = 0.95,
    keep: Annotated[
        str | None, typer.Option(metavar="A,B", help="Columns to copy, such as an ID.")
    ] = None,
    sheet: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="A workbook's sheet. [default: the one with the columns]"
        ),
    ] = None,
) -> None:
    """Print a saved model's predictions for a table, as CSV.

    Columns are matched by name. Each row gets the mixture mean (prediction), a prediction
    interval that allows for the error of the estimates (lower, upper), and each component's mean
    (line_1, ...). If the table has the response, membership probabilities follow. With
    groups, a row that lacks it also gets a forecast from its group's other responses.

    \b
    Example:
      mixliu predict model.json examples/growth.csv --keep soil > predictions.csv
    """
    from mixliu_cli.files.spreadsheet import csv_pieces
    from mixliu_cli.files.table import read_table
    from mixliu_cli.fitting.findings import check_level
    from mixliu_cli.fitting.mixture import load_model
    from mixliu_cli.fitting.predictions import predict_table

    check_level(level)
    model = load_model(model_path)
    was_fitted = model.data and (model_path.parent / model.data).resolve() == data.resolve()
    if sheet is None and was_fitted:
        sheet = model.sheet
    table = read_table(data, model.encoding.wanted, sheet)
    predictions = predict_table(model, table, level, split_names(keep))
    # As bytes, so that the CSV is UTF-8 whatever the console's code page.
    sys.stdout.buffer.writelines(piece.encode() for piece in csv_pieces(predictions))
    sys.stdout.flush()
