"""`run_study` and `load_results`: run a simulation study, or open one, from Python."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from mixliu_cli.plugins.catalogue import Given
from mixliu_cli.reports.printout import Printout
from mixliu_cli.reports.study.summary_files import SummaryTables, check_summary, write_summary
from mixliu_cli.studies.config.reader import Source
from mixliu_cli.studies.running.runner import Scope, open_pool, run_into
from mixliu_cli.studies.statistics.summary import Summary, summarize
from mixliu_cli.studies.storage.stored_study import open_study
from mixliu_cli.studies.storage.study_folder import Folder
from mixliu_cli.studies.study import load_studies


@dataclass(frozen=True, repr=False)
class Results:
    """A simulation study's results, as pandas data frames.

    Printing the object shows what `mixliu simulate --full` prints. docs/results.md lists the
    columns of each frame.
    """

    _tables: SummaryTables

    @property
    def _summary(self) -> Summary:
        return self._tables.summary

    @property
    def path(self) -> Path:
        """The folder in which the study is stored."""
        return self._summary.study.path

    @property
    def config(self) -> dict[str, Any]:
        """The study's config, with every default filled in."""
        return self._summary.study.record.resolved_config

    @property
    def partial(self) -> bool:
        """Whether some replicates have yet to be run."""
        return self._summary.partial

    @property
    def summary(self) -> pd.DataFrame:
        """Statistics over the replicates, for each scenario, method, algorithm and measure."""
        return self._summary.statistics

    @property
    def bias(self) -> pd.DataFrame:
        """The bias of each coefficient of each component, by scenario, method and algorithm."""
        return self._summary.bias

    @property
    def parameters(self) -> pd.DataFrame:
        """The bias, MSE and coverage of each parameter, by scenario, method and algorithm."""
        return self._summary.parameters

    @cached_property
    def replicates(self) -> pd.DataFrame:
        """The stored results, with a row for each scenario, method, algorithm and replicate."""
        study = self._summary.study
        tables = [rows for scenario in study.scenarios for rows in study.table(scenario).values()]
        return pa.concat_tables(tables or [study.schema.empty_table()]).to_pandas()

    def __repr__(self) -> str:
        text = Printout(self.path.parent).next_study(self._tables)
        return "\n".join([text, *self._tables.failures.messages])


def run_study(
    config: Source,
    out: str | Path = "results",
    *,
    jobs: int | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    plugins: Given | Iterable[Given] = (),
    overwrite: bool = False,
    recompute: bool = False,
) -> Results:
    """Run or resume a simulation study, as `mixliu simulate` does, and return its results.

    Parameters:
        config: the path of a YAML config, or a dict with the same keys.
        out: the folder in which the study gets a folder of its own name.
        jobs: the number of worker processes. None uses all cores.
        replicates, seed: values that override the config's.
        plugins: Python or R files, or Python functions, that the config refers to by name.
        overwrite: discard any stored study of this name, and begin again.
        recompute: refit the stored methods whose definition or code has changed.

    Raises:
        InputError: the config or a plug-in is wrong.
        RunError: the run could not be finished. If a table fails, the error is raised once the
            summary and the other tables are written.
    """
    if isinstance(plugins, str) or not isinstance(plugins, Iterable):
        plugins = [plugins]
    (study,) = load_studies([config], plugins, replicates=replicates, seed=seed)
    Folder.of(study, Path(out)).check_usable()
    check_summary(study, Folder.of(study, Path(out)).path)
    with open_pool(jobs) as pool:
        folder = run_into(study, Path(out), pool, Scope(overwrite=overwrite, recompute=recompute))
    results = load_results(folder)
    with results._tables.failures:
        write_summary(results._tables)
    return results


def load_results(path: str | Path) -> Results:
    """Open the results in one study's folder, such as `results/j2_n60`."""
    return Results(SummaryTables(summarize(open_study(Path(path)))))
