"""The report as one HTML page that needs no other file."""

from base64 import b64encode
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined

from mixliu_cli import __version__
from mixliu_cli.errors import InputError
from mixliu_cli.reports.formats.passages import Heading, Notice, Paragraph, Passage
from mixliu_cli.reports.formats.table import Notation, Table, plain_table, without_repeats
from mixliu_cli.reports.paper.comparison import CITATION, headline
from mixliu_cli.reports.paper.reproduction import (
    Reproduction,
    agreement_details,
    caveats,
    claim_details,
    claims_section,
)
from mixliu_cli.reports.study.assessment import Assessment
from mixliu_cli.reports.study.descriptions import summary_notes, trouble_warning
from mixliu_cli.reports.study.dimensions import Dimensions
from mixliu_cli.reports.study.methods_paragraph import methods_paragraph
from mixliu_cli.reports.study.summary_files import SummaryTables, plugin_warnings
from mixliu_cli.reports.study.table_request import read_request
from mixliu_cli.reports.study.tables import choose_table
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.measures import PAPER_MEASURES
from mixliu_cli.studies.statistics.ranking import (
    BETTER,
    LEAST_REPLICATES,
    RANKING_RULE,
    WORSE,
    Ranking,
)
from mixliu_cli.studies.statistics.summary import ESTIMATOR, Summary, level_of

_LEADERS = "The estimators with the best average rank over a study's scenarios:"
_NOTATION = Notation("follow ±", "Bold", "Underlining")

_MOST_NAMED, _MOST_SCENARIOS = 3, 10
_MOST_RIVALS = 100  # in a table of every estimator against every other


@dataclass(frozen=True)
class _Group:
    """Some studies under one heading of the report, such as the paper's own."""

    title: str
    anchor: str
    studies: dict[str, Assessment]  # by title


@dataclass(frozen=True)
class Fold:
    """Passages that the page hides until their title is clicked."""

    title: str
    passages: list[Passage]


def render_page(
    folder: Path, assessments: list[Assessment], reproduction: Reproduction | None
) -> str:
    """Return the HTML of the report on a folder's studies.

    `reproduction` adds the comparison with the paper, if the folder holds any of its studies.
    """
    groups = _groups(folder, assessments, reproduction)
    sections: dict[str, tuple[str, list[Passage | Fold]]] = {}
    if reproduction:
        sections["tables"] = "The paper's tables", [*_paper_tables(reproduction)]
        sections["claims"] = "The paper's claims", [*_paper_claims(reproduction)]
    title = "Other findings" if reproduction else "Findings"
    sections["findings"] = title, [*_findings(groups, reproduction)]
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "base64": lambda content: b64encode(content).decode(),
        "kind": lambda block: type(block).__name__,
        "yaml": _as_yaml,
        "methods_paragraph": methods_paragraph,
        "without_repeats": without_repeats,
        "footnotes": lambda table: " ".join(table.footnotes(_NOTATION)),
        "notes": lambda summary: " ".join(
            [*summary_notes(summary), *plugin_warnings(summary.study)]
        ),
        "rankings": _rankings,
    }
    return environment.get_template("report.html.jinja").render(
        sections=sections, groups=groups, unfolded=len(assessments) <= 2, version=__version__
    )


def _groups(
    folder: Path, assessments: list[Assessment], reproduction: Reproduction | None
) -> list[_Group]:
    of_the_paper = dict(reproduction.assessments) if reproduction else {}
    taken = {assessment.study.path for assessment in of_the_paper.values()}
    others = {_title(each, folder): each for each in assessments if each.study.path not in taken}
    groups = [
        _Group("The paper's studies", "paper-studies", of_the_paper),
        _Group("Studies that are not the paper's" if taken else "Studies", "studies", others),
    ]
    return [group for group in groups if group.studies]


def _title(assessment: Assessment, folder: Path) -> str:
    """Return a study's title in the report: its name, and its folder if that is named otherwise."""
    name, place = assessment.study.config.name, assessment.study.path.relative_to(folder).as_posix()
    return name if place in (name, ".") else f"{name} (in {place})"


def _paper_tables(reproduction: Reproduction) -> Iterator[Passage | Fold]:
    yield Paragraph(f"{CITATION} {headline(reproduction.comparison)}")
    for table in reproduction.tables:
        yield table.beside
        yield Fold(f"Table {table.number} with our numbers alone", [table.ours])
    yield Fold("When a number agrees", [*agreement_details(reproduction)])


def _paper_claims(reproduction: Reproduction) -> Iterator[Passage | Fold]:
    yield from claims_section(reproduction)
    yield Fold("How the claims are judged", [*claim_details(reproduction)])
    if notices := [*caveats(reproduction)]:
        yield Fold("What is left out", [*notices])


def _findings(groups: list[_Group], reproduction: Reproduction | None) -> Iterator[Passage]:
    is_alone = sum(len(group.studies) for group in groups) == 1
    for group in groups:
        for title, assessment in group.studies.items():
            tables = [chosen.table for chosen in assessment.tables.asked_for.values()]
            if not tables and not reproduction:
                tables = _main_table(assessment.tables)
            if tables and not is_alone:
                yield Heading(title, 3)
            yield from tables
        contested = {title: each for title, each in group.studies.items() if each.ranking.has_pairs}
        if contested:
            yield Heading(f"{group.title}: which estimator leads" if reproduction else "Leaders", 3)
            yield Paragraph(_LEADERS)
            yield _leaders_table(contested)
        for title, assessment in group.studies.items():
            yield from _doubts(title, assessment.summary)


def _main_table(tables: SummaryTables) -> list[Table]:
    """Return the table that `mixliu table` prints by default, in a list.

    The list is empty for a study with many scenarios, whose table would be too long.
    """
    if len((study := tables.summary.study).config.designs) <= _MOST_SCENARIOS:
        with tables.noting("main table"), suppress(InputError):  # where no values are stored
            return [choose_table(study, read_request()).table]
    return []


def _doubts(title: str, summary: Summary) -> Iterator[Notice]:
    if summary.partial:
        stored = f"{summary.stored_rows:,} of {summary.expected_rows:,}"
        yield Notice(f"{title} is partial: {stored} rows are stored.")
    if failed := summary.outcomes["plugin_error"].sum():
        yield Notice(f"In {title}, a plug-in failed in {failed:,} fits.")
    if warning := trouble_warning(summary):
        yield Notice(f"{title}: {warning}")


def _as_yaml(mapping: dict) -> str:
    return yaml.safe_dump(mapping, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _leaders_table(assessments: dict[str, Assessment]) -> Table:
    """Tabulate the estimators with the best average rank, in each study and main measure."""
    titles = {
        name: measure.title
        for each in assessments.values()
        for name, measure in each.study.measures.items()
        if (each.ranking.ranks["measure"] == name).any()
    }
    shown = [name for name in (*PAPER_MEASURES, "right_J") if name in titles] or [*titles]
    rows = []
    for title, assessment in assessments.items():
        ranks = assessment.ranking.ranks.query("statistic != 'tail'")
        by_measure = (ranks[ranks["measure"] == name] for name in shown)
        rows.append([title, *(_leaders(each, assessment.study.config) for each in by_measure)])
    return plain_table(["Study", *map(titles.__getitem__, shown)], rows, labels=1 + len(shown))


def _rankings(assessment: Assessment) -> Iterator[Passage]:
    ranks, config = assessment.ranking.ranks, assessment.study.config
    yield Paragraph(RANKING_RULE)
    yield Paragraph(
        "For each measure, the first table gives the rank by the median / by the tail; a share or "
        "a plug-in's measure is ranked by its mean. The second counts the scenarios in which the "
        "row's median or mean is better–worse than the column's. ranks.csv and pairs.csv, in the "
        "study's folder, have every rank, and every difference with its interval."
    )
    verdicts = {}
    if (rivals := _contestants(ranks, config).nunique()) <= _MOST_RIVALS:
        verdicts = _count_verdicts(assessment.ranking)
    else:
        yield Paragraph(f"The second table is left out, as it would have {rivals:,} columns.")
    for measure, each in ranks.groupby("measure", sort=False):
        yield Heading(assessment.study.measures[measure].title, level=4)
        few = len(config.designs) <= _MOST_SCENARIOS
        yield _ranks_by_scenario(each, config) if few else _ranks_on_average(each, config)
        if measure in verdicts:
            yield _pairs_table(verdicts[measure])


def _number(value: float | None, digits: int) -> str:
    return "–" if pd.isna(value) else f"{value:.{digits}f}"


def _contestants(frame: pd.DataFrame, config: Config, prefix: str = "") -> pd.Series:
    """Return the printed name of each row's estimator, for a frame of ranks or of pairs.

    With the prefix 'rival_', it is that of the pair's other estimator.
    """
    columns = [prefix + name for name in (*ESTIMATOR, *config.fit_factors)]
    keys = [*zip(*(frame[name].tolist() for name in columns), strict=True)]
    words = Dimensions(config)
    names = {key: words.contestant(dict(zip(columns, key, strict=True)), prefix) for key in {*keys}}
    return pd.Series([*map(names.get, keys)], frame.index, dtype=object)


def _average_ranks(ranks: pd.DataFrame, config: Config) -> pd.DataFrame:
    """Return each estimator's mean `rank` over the scenarios, and its count of `firsts`.

    A scenario in which an estimator has no rank, because all its fits failed, counts as last.
    """
    places, names = ranks["rank"].astype(float), _contestants(ranks, config)
    average = places.fillna(names.nunique()).groupby(names, sort=False).mean()
    firsts = (places == 1).groupby(names, sort=False).sum()
    is_ranked = places.groupby(names, sort=False).count() > 0
    return pd.DataFrame({"rank": average.where(is_ranked), "firsts": firsts})


def _leaders(ranks: pd.DataFrame, config: Config) -> str:
    average = _average_ranks(ranks, config)["rank"]
    if len(average) < 2 or average.isna().all():
        return "–"
    leaders = [*average.index[average == average.min()]]
    if len(leaders) == average.count() > 1:
        return "none is clearly ahead"
    return "; ".join(leaders) if len(leaders) <= _MOST_NAMED else f"{len(leaders)} are tied"


def _ranks_by_scenario(ranks: pd.DataFrame, config: Config) -> Table:
    words = Dimensions(config)
    factors = [name for name in config.design_factors if name in config.varying] or ["n"]
    cells: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, row in zip(_contestants(ranks, config), ranks.to_dict("records"), strict=True):
        called = row["replicates"] >= LEAST_REPLICATES[row["statistic"]] and pd.notna(row["rank"])
        scenario = words.headings({factor: level_of(row[factor]) for factor in factors})
        cells[name][scenario].append(str(row["rank"]) if called else "–")
    scenarios = [*dict.fromkeys(scenario for row in cells.values() for scenario in row)]
    rows = ([name, *(" / ".join(row[each]) for each in scenarios)] for name, row in cells.items())
    return plain_table(["Estimator", *scenarios], rows)


def _ranks_on_average(ranks: pd.DataFrame, config: Config) -> Table:
    called = ranks[ranks["replicates"] >= ranks["statistic"].map(LEAST_REPLICATES)]
    averages = [_average_ranks(each, config) for _, each in called.groupby("statistic", sort=False)]

    def both(name: str, column: str, digits: int) -> str:
        return " / ".join(_number(each[column].get(name), digits) for each in averages)

    names = averages[0].index if averages else ()
    rows = [[name, both(name, "rank", 1), both(name, "firsts", 0)] for name in names]
    return plain_table(["Estimator", "Average rank", "Scenarios in first place"], rows)


def _count_verdicts(ranking: Ranking) -> dict[str, Counter[tuple[str, str, str]]]:
    """Count the scenarios in which each estimator is better or worse than each rival.

    The result maps a measure to counts by (estimator, rival, verdict). Only comparisons of medians
    or means are counted, and not those of tails.
    """
    counts: dict[str, Counter[tuple[str, str, str]]] = defaultdict(Counter)
    for piece in ranking.pairs_in_pieces():
        for measure, pairs in piece[piece["statistic"] != "tail"].groupby("measure"):
            ours, rivals = (_contestants(pairs, ranking.config, side) for side in ("", "rival_"))
            counts[str(measure)].update(zip(ours, rivals, pairs["verdict"].tolist(), strict=True))
    return counts


def _pairs_table(counts: Counter[tuple[str, str, str]]) -> Table:
    """Tabulate in how many scenarios each estimator beats each other one, and loses to it."""
    scores = {(a, b): f"{counts[a, b, BETTER]}–{counts[a, b, WORSE]}" for a, b, _ in counts}
    titles = [*dict.fromkeys(name for name, _ in scores)]
    rows = ([name, *(scores.get((name, rival), "") for rival in titles)] for name in titles)
    return plain_table(["Estimator", *titles], rows)
