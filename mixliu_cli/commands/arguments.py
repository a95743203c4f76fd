"""What `fit`, `predict` and `init` share in handling their arguments."""

import csv
from pathlib import Path
from typing import Annotated

import typer

from mixliu_cli.errors import InputError

Data = Annotated[
    Path,
    typer.Argument(metavar="DATA", help="A CSV, TSV, whitespace, .xlsx or parquet table."),
]
Sheet = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="A workbook's sheet. [default: the one with the columns]"),
]
Keep = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Columns to copy into the output CSV, such as an ID."),
]


def split_names(text: str | None) -> list[str]:
    """Names separated by commas, as in a CSV header: one that has a comma goes in quotes."""
    names = next(csv.reader([" ".join((text or "").split())], skipinitialspace=True), [])
    return [name.strip() for name in names if name.strip()]


def check_outputs(source: Path, outputs: dict[str, Path | None]) -> None:
    """Refuse, before any work is done, an output that would replace the input or another."""
    taken = {"the input": source}
    for option, path in outputs.items():
        if path is None:
            continue
        if path.exists() and not path.is_file():
            raise InputError(f"{option} {path} is a folder or a device. Name a file.")
        for owner, other in taken.items():
            if _same_file(path, other):
                raise InputError(f"{option} {path} would overwrite {owner}. Choose another name.")
        taken[f"the file of {option}"] = path


def _same_file(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else a.resolve() == b.resolve()
