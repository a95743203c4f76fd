"""The commands that run studies: `init`, `data`, `simulate` and `replay`."""

import logging
import shlex
from pathlib import Path
from typing import Annotated

import typer

from mixliu_cli.commands.options import (
    Brief,
    Command,
    PluginFiles,
    Program,
    StudyFolder,
    check_outputs,
    split_names,
)
from mixliu_cli.commands.results import brief_screen, publish_summary
from mixliu_cli.errors import InputError, RunError
from mixliu_cli.files.atomic import write_atomically

log = logging.getLogger(__name__)

data_app = typer.Typer(cls=Program, no_args_is_help=True, rich_markup_mode=None)


def init(
    name: Annotated[
        str | None,
        typer.Argument(metavar="NAME", help="A shipped config, such as j2_n60 or standard/j2_n60."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to write. [default: NAME.yaml or study.yaml]"),
    ] = None,
    model_path: Annotated[
        Path | None,
        typer.Option("--from", metavar="MODEL", help="Take a saved fit as the study's truth."),
    ] = None,
    n: Annotated[
        str | None,
        typer.Option(
            "--n", metavar="N,N", help="With --from: the sample sizes. [default: the fit's]"
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the file if it exists.")
    ] = False,
) -> None:
    """Write a commented study config, and print its path.

    It is a template, one of the shipped studies, or (with --from) a study of how the estimators
    do on your own covariates if your fit is the truth.

    \b
    Examples:
      mixliu init
      mixliu init standard/j2_n60
      mixliu init --from model.json --n 100,200,400 --out mine.yaml
    """
    from mixliu_cli.studies.config.shipped import shipped_config

    if name and model_path:
        raise InputError(f"Give either the name '{name}' or --from. To name the file, use --out.")
    if n is not None and not (model_path and all(map(str.isdecimal, split_names(n) or [""]))):
        raise InputError("--n takes whole numbers, such as 100,200,400, and goes with --from.")
    name = name and name.removesuffix(".yaml")
    source = model_path or shipped_config(name or "template")
    out = out or Path(f"{(name or 'study').replace('/', '_')}.yaml")
    check_outputs([source], {"--out": (out, None)}, overwrite)

    write_atomically(out, _study_of(model_path, out, n) if model_path else source.read_bytes())
    print(out)
    log.info("Edit it, then run: mixliu simulate %s", shlex.quote(str(out)))


def _study_of(model_path: Path, out: Path, n: str | None) -> str:
    from mixliu_cli.fitting.mixture import load_model
    from mixliu_cli.reports.fit.as_study_config import format_study, locate_data

    model = load_model(model_path)
    data = locate_data(model, model_path)
    check_outputs([data], {"--out": (out, None)}, overwrite=True)
    return format_study(model, data, out.parent, [*map(int, split_names(n))])


@data_app.callback()
def _data() -> None:
    """Get a data set into your cache.

    \b
    Example:
      mixliu data bone
    """


@data_app.command(cls=Command)
def bone(
    source: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="FILE_OR_URL",
            help="A copy of the authors' dataMerged6.RData, or of the cached CSV.",
        ),
    ] = None,
) -> None:
    """Cache the paper's bone data (182 women of NHANES III) and print the file's path.

    The authors' file is downloaded once, and its checksum verified. MIXLIU_CACHE moves the
    cache, and MIXLIU_BONE_URL names a mirror to download from.

    \b
    Examples:
      mixliu data bone
      mixliu data bone --from dataMerged6.RData
    """
    from mixliu_cli.files.bone import fetch_bone

    print(fetch_bone(source))


def simulate(
    configs: Annotated[
        list[Path], typer.Argument(metavar="CONFIG...", help="YAML files, one a study.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Each study goes into DIR/NAME/.")
    ] = Path("results"),
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Worker processes.  [default: all cores]")
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(metavar="R", help="In place of the config's.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="S", help="In place of the config's.")] = None,
    plugins: PluginFiles = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Discard stored results first.")
    ] = False,
    recompute: Annotated[
        bool, typer.Option("--recompute", help="Replace the rows of methods that have changed.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only list the scenarios, and estimate time and disk.")
    ] = False,
    shard: Annotated[
        str, typer.Option(metavar="I/N", help="Compute the I-th of N shares, counted from 1.")
    ] = "1/1",
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask cluster.")
    ] = None,
    brief: Brief = None,
) -> None:
    """Run or resume simulation studies, and print their summaries.

    \b
    Example:
      mixliu simulate configs/j2_n60.yaml --replicates 200
    """
    from mixliu_cli.reports.failures import Failures
    from mixliu_cli.reports.printout import Printout
    from mixliu_cli.reports.study.summary_files import SummaryTables, check_summary
    from mixliu_cli.studies.running.runner import Scope, open_pool, run_into
    from mixliu_cli.studies.statistics.summary import summarize
    from mixliu_cli.studies.storage.batches import WHOLE, Shard
    from mixliu_cli.studies.storage.stored_study import open_study
    from mixliu_cli.studies.storage.study_folder import Folder
    from mixliu_cli.studies.study import load_studies

    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs takes a number from 1, not {jobs}.")
    scope = Scope(Shard.parse(shard), overwrite, recompute)
    studies = load_studies(configs, plugins or [], replicates=replicates, seed=seed)
    for study in studies:
        Folder.of(study, out).check_usable()
        check_summary(study, Folder.of(study, out).path)
    if dry_run:
        from mixliu_cli.reports.study.run_text import forecast_text
        from mixliu_cli.studies.running.forecast import forecast

        for study in studies:
            print(forecast_text(study.config, forecast(study, out, scope, jobs)))
        return
    printout = Printout(out, len(studies), brief_screen(brief))
    with Failures() as failures, open_pool(jobs, scheduler) as pool:
        for study in studies:
            folder = run_into(study, out, pool, scope)
            if scope.shard == WHOLE:
                publish_summary(SummaryTables(summarize(open_study(folder)), failures), printout)
            else:
                quoted = shlex.quote(str(folder))
                log.info("Shard %s is done. When all are, run: mixliu summarize %s", shard, quoted)


def replay(
    folder: StudyFolder,
    replicate: Annotated[int | None, typer.Option(metavar="R", help="Its number, from 0.")] = None,
    worst: Annotated[
        str | None,
        typer.Option(metavar="MEASURE", help="Or the fit with the largest sse_beta, rmsep, ..."),
    ] = None,
    n: Annotated[int | None, typer.Option("--n", metavar="N", help="The scenario's n.")] = None,
    rho: Annotated[
        float | None, typer.Option("--rho", metavar="RHO", help="The scenario's ρ.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FACTOR=LEVEL", help="Another factor's level, as in sigma=5. Repeatable."
        ),
    ] = None,
    method: Annotated[str | None, typer.Option(metavar="M", help="Only this method.")] = None,
    algorithm: Annotated[str | None, typer.Option(metavar="A", help="Only em, cem or sem.")] = None,
    save_data: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the replicate's data to this new CSV file."),
    ] = None,
    plugins: PluginFiles = None,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The study's data file, if it has moved.")
    ] = None,
) -> None:
    """Rerun one replicate, check it against the stored rows, and show its iterations.

    \b
    Example:
      mixliu replay results/j2_n60 --worst sse_beta --save-data outlier.csv
    """
    from mixliu_cli.files.atomic import check_writable
    from mixliu_cli.reports.study.run_text import replay_csv, replay_text
    from mixliu_cli.studies.running.replay import WhichRows, replay
    from mixliu_cli.studies.storage.stored_study import open_study

    if save_data and save_data.exists():
        raise InputError(f"--save-data: {save_data} exists. Choose a new name.")
    if save_data:
        check_writable(save_data)
    selection = WhichRows(replicate, worst, n, rho, method, algorithm, where or ())
    result = replay(open_study(folder), selection, plugins or [], data)
    print(replay_text(result))
    if save_data:
        write_atomically(save_data, replay_csv(result))
    if any(fit.differing for fit in result.fits):
        raise RunError(f"the replay differs from the stored rows. {result.likely_cause}")
