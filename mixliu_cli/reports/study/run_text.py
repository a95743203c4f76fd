"""What `simulate --dry-run` and `replay` print."""

import math
from collections.abc import Iterable
from textwrap import shorten

from mixliu_cli.engine import BLOCKS
from mixliu_cli.files.spreadsheet import to_csv
from mixliu_cli.reports.formats.table import plain_table
from mixliu_cli.reports.formats.text import as_text
from mixliu_cli.reports.study.dimensions import method_title
from mixliu_cli.studies.config.fields import in_brackets
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.measures import MEASURES, PAPER_MEASURES, REPORTED_BY_FITS
from mixliu_cli.studies.running.forecast import Forecast
from mixliu_cli.studies.running.replay import Replay, ReplayedFit
from mixliu_cli.studies.running.runner import duration
from mixliu_cli.words import counted, joined, told_apart

MOST_LISTED, MOST_TRUTHS = 1000, 10


def forecast_text(config: Config, forecast: Forecast) -> str:
    """Return what `simulate --dry-run` prints: the scenarios, the truths, and the run's cost."""
    scenarios, name = config.scenarios, config.name
    lines = [f"{name} has {counted(len(scenarios), 'scenario')}:"]
    lines += [f"  {config.describe(scenario)}" for scenario in scenarios[:MOST_LISTED]]
    if len(scenarios) > MOST_LISTED:
        lines.append(f"  and {len(scenarios) - MOST_LISTED:,} more")
    for truth in config.truths[:MOST_TRUTHS]:
        title = "Truth" if len(config.truths) == 1 else f"Truth '{truth.name}'"
        parts = truth.numbers()
        if config.levels["weights"] != [None]:
            parts["weights"] = " or ".join(map(in_brackets, config.levels["weights"]))
        numbers = "; ".join(f"{part} {text}" for part, text in parts.items())
        lines.append(shorten(f"{title}: {numbers}", 300, placeholder=" ..."))
    if len(config.truths) > MOST_TRUTHS:
        lines.append(f"And {len(config.truths) - MOST_TRUTHS:,} more truths.")
    if stale := forecast.plan.stale:
        lines.append(f"The rows of {', '.join(stale)} would be replaced: {forecast.plan.reasons}.")

    time = f"{duration(forecast.seconds)} with --jobs {forecast.workers}"
    if forecast.megabytes is None:
        cost = f"at least {time}. Not even one replicate finished in the trial's few seconds"
    else:
        cost = f"about {time}, and {forecast.megabytes:,.1f} MB of disk"
    verdict = f"{joined(forecast.failed)} failed in the trial" if forecast.failed else "valid"
    return "\n".join([*lines, f"{name}: {verdict}. {forecast.rows:,} rows to compute, in {cost}."])


def replay_text(replay: Replay) -> str:
    """Return what `replay` prints: whether each fit matches its stored row, and its iterations."""
    config = replay.study.config
    where = f"{config.describe(replay.scenario)}, replicate {replay.replicate}"
    return "\n\n".join([f"Study {config.name}, {where}", *(_fit_text(f) for f in replay.fits)])


def _fit_text(fit: ReplayedFit) -> str:
    row, path = fit.row, fit.path
    verdict = f"matches the stored row {'bit for bit' if fit.exact else 'to six digits'}"
    if fit.differing:
        verdict = f"DIFFERS from the stored row in {', '.join(fit.differing)}"
    if fit.magnifies_rounding:
        verdict += ".\nThis fit magnifies rounding errors: it also moves with the data's last digit"
    has_variances = "variances" in fit.cell.family.blocks
    steps = {
        "iteration": _numbers(path.iterations, "d"),
        "log-likelihood": _numbers(path.log_likelihood, ".6f"),
        "SSE(β)": _numbers(fit.path_sse_beta),
        "least π": _numbers(path.weights.min(axis=1)),
        **({"least σ²": _numbers(path.variances.min(axis=1))} if has_variances else {}),
        "largest k": _numbers(path.k.max(axis=1)),
    }
    own_blocks = (name for name in fit.cell.family.blocks if BLOCKS[name].axes)
    components = {
        "component": _numbers(range(1, len(row["weights"]) + 1), "d"),
        "π": _numbers(row["weights"]),
        **{BLOCKS[name].symbol: _numbers(row[name]) for name in own_blocks},
        "k": _numbers(row["k"]),
        "d": _numbers(row["d"]),
        "β": [" ".join(_numbers(line)) for line in row["coefficients"]],
    }
    measures = {name: MEASURES[name] for name in (*PAPER_MEASURES, "fitted_df")}
    titles = {name: each.title for name, each in measures.items() if each.applies(fit.cell)}
    titles |= {key: each.title for key, each in REPORTED_BY_FITS.items() if row.get(key, -1) >= 0}
    method, algorithm = fit.cell.estimator
    return "\n".join(
        [
            f"{method_title(method)} by {algorithm.upper()}: {verdict}.",
            f"Status: {row['status']}, after {row['iterations']} iterations.",
            ", ".join(f"{title} {row[name]:.4g}" for name, title in titles.items()),
            "",
            _columns(steps),
            "",
            _columns(components),
        ]
    )


def _numbers(values: Iterable[float], form: str = ".4g") -> list[str]:
    return [format(value, form) for value in values]


def _columns(columns: dict[str, list[str]]) -> str:
    return as_text(plain_table([*columns], zip(*columns.values(), strict=True)), math.inf)


def replay_csv(replay: Replay) -> str:
    """Return a replayed sample as CSV that `mixliu fit` can read, with its true components."""
    study, scenario, samples = replay.study, replay.scenario, replay.data.samples
    covariates = samples.design[0, :, scenario.intercept :]
    numbered = [f"x{a + 1}" for a in range(covariates.shape[1])]
    names = study.population.names if study.population else numbered
    columns = [*zip(names, covariates.T, strict=True)]
    columns.append((study.config.response or "y", samples.response[0]))
    if samples.exposure is not None:
        columns.append(("trials" if scenario.trials > 1 else "exposure", samples.exposure[0]))
    for name, codes in (("group", samples.groups), ("component", replay.data.components)):
        if codes is not None:
            columns.append((name, codes[0] + 1))
    names, values = zip(*columns, strict=True)
    return to_csv(dict(zip(told_apart(names), values, strict=True)))
