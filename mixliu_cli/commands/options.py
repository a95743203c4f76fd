"""What the commands share in handling their arguments, and the layout of `--help`."""

import csv
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from mixliu_cli.errors import InputError
from mixliu_cli.files.atomic import check_writable

Data = Annotated[
    Path,
    typer.Argument(metavar="DATA", help="A table: CSV, TSV, Excel, parquet, Stata, SPSS or R."),
]
ResultsFolder = Annotated[
    Path, typer.Argument(metavar="DIR", help="A folder with studies in or below it.")
]
StudyFolder = Annotated[Path, typer.Argument(metavar="DIR", help="One study's folder.")]
PluginFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE", help="Your own functions, in Python or R. Repeatable."
    ),
]
Brief = Annotated[
    bool | None,
    typer.Option(
        "--brief/--full",
        show_default=False,
        help="One screen for each study, or every table.  [default: brief on a terminal]",
    ),
]
# Where to write, and how to tell that a file which is there already may be replaced.
Output = tuple[Path | None, Callable[[Path], bool] | None]


def split_names(text: str | None) -> list[str]:
    """Split a list of names at its commas. As in CSV, a name that holds a comma is in quotes."""
    names = next(csv.reader([" ".join((text or "").split())], skipinitialspace=True), [])
    return [name.strip() for name in names if name.strip()]


def check_outputs(inputs: Iterable[Path], outputs: Mapping[str, Output], overwrite: bool) -> None:
    """Raise `InputError`, before any work is done, if an output file must not be written.

    No input and no other output is ever replaced. Any other file is replaced only if mixliu
    recognises it as its own, or if the user asks.
    """
    taken = dict.fromkeys(inputs, "the input")
    for option, (path, is_ours) in outputs.items():
        if path is None:
            continue
        check_writable(path)
        for other, owner in taken.items():
            if _same_file(path, other):
                raise InputError(f"{option} {path} would overwrite {owner}. Choose another name.")
        if path.exists() and path.stat().st_size and not (overwrite or (is_ours and is_ours(path))):
            stranger = f", and is not a file that {option} wrote" if is_ours else ""
            raise InputError(
                f"{path} exists{stranger}. Choose another file with {option}, or add --overwrite."
            )
        taken[path] = f"the file of {option}"


def _same_file(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else a.resolve() == b.resolve()


class Program(TyperGroup):
    """The `mixliu` program's own --help, which gives each command's first paragraph in full."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        summaries = [
            (name, " ".join((command.help or "").partition("\n\n")[0].split()))
            for name, command in self.commands.items()
        ]
        with formatter.section("Commands"):
            formatter.write_dl(summaries)


class Command(TyperCommand):
    """A command whose --help lists its arguments plainly, and its options in titled groups."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (each for each in self.get_params(ctx) if each.param_type_name == "argument")
        return [
            "[OPTIONS]",
            *(str(each.metavar) if each.required else f"[{each.metavar}]" for each in arguments),
        ]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups = defaultdict(list)
        parameters: list[Any] = self.get_params(ctx)
        grouped = any(getattr(each, "rich_help_panel", None) for each in parameters)
        for each in parameters:
            if each.param_type_name == "argument":
                groups["Arguments"].append((each.metavar, each.help))
            else:
                value = "" if each.is_flag else f" {each.metavar}"
                title = getattr(each, "rich_help_panel", None) or (
                    "Other options" if grouped else "Options"
                )
                names = ", ".join([*sorted(each.opts, key=len), *each.secondary_opts])
                groups[title].append((names + value, each.get_help_record(ctx)[1]))
        for title, records in groups.items():
            with formatter.section(title):
                formatter.write_dl(records)


class WithShippedConfigs(Command):
    """A command whose --help ends with a list of the configs that come with mixliu."""

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        from mixliu_cli.studies.config.shipped import describe_shipped, shipped_names

        with formatter.section("Shipped configs"):
            formatter.write_dl([(name, describe_shipped(name)) for name in shipped_names()])
