"""Keep track of the files that mixliu wrote, so that it never replaces or deletes a user's.

Summaries and reports are written as named groups of files. Each group has a *receipt*,
`.mixliu/GROUP.json`, which lists the files' checksums and the studies that they show. Files without
a receipt, which are the outputs of `mixliu fit` and the summaries of study format 1, are recognised
by marks in their content.
"""

import json
import logging
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from hashlib import file_digest, sha256
from itertools import count
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from mixliu_cli.errors import InputError
from mixliu_cli.files.atomic import (
    as_bytes,
    check_writable,
    naming_if_held_open,
    put_in_place,
    staged,
    write_atomically,
)

log = logging.getLogger(__name__)

RECEIPTS, SET_ASIDE = ".mixliu", "set-aside"

Content = bytes | str | Iterator[str]  # the last for text that is too long to hold at once

_STATISTICS = b"n,rho,method,algorithm,measure,replicates,median,lower,upper,length,mean,"
_RANKED = b"n,rho,measure,statistic,method,algorithm,replicates,value,"
# The copies of these files in mixliu's repository have no receipt, and are known by these words.
REPRODUCTION_MARK = "'mixliu report' computes this file"
PAPER_TABLES_MARK = "'mixliu summarize' computes this file"
# For each group, its files and a mark that each has near its beginning. The other marks are those
# of files that study format 1 wrote, and do not follow today's wording.
_MARKS = {
    "summary": {
        "summary.csv": _STATISTICS,
        "summary_extra.csv": _STATISTICS,
        "summary_bias.csv": b"n,rho,method,algorithm,component,coefficient,truth,replicates,bias,",
        "summary.md": b"# Study ",
        "summary.tex": b"% Needs \\usepackage{booktabs}.\n",
    },
    "ranking": {"pairs.csv": _RANKED + b"rival_method,", "ranks.csv": _RANKED + b"rank,beats"},
    "report": {"report.html": b"<title>mixliu report</title>"},
    "reproduction": {"REPRODUCTION.md": REPRODUCTION_MARK.encode()},
    "paper-tables": {
        "paper_tables.md": PAPER_TABLES_MARK.encode(),
        "paper_tables.tex": b"% Needs \\usepackage{booktabs}.\n",
    },
    "comparison": {"comparison.csv": b"table,study,n,rho,method,algorithm,measure,statistic,"},
}
# Pictures have no mark, so they count only beside their group's other files.
_FIGURES = {
    "ranking": r"(rmsep|sse_(beta|pi|sigma2)|ari|heldout_log_likelihood)(_n\d+)?\.(png|pdf)",
    "reproduction": r"(agreement|j2_n60|standard_j2_n60)\.png",
}

PICTURE_MARK = "mixliu fit --plot"
_MODEL = re.compile(rb'\{\s*"format": "mixliu-model"')
_MEMBERSHIPS = re.compile(rb"row,([^\n]*,)?(membership_\d+,)+component\r?\n")
# A plot from the time of model format 1 has no mark, but a size of its own: PNG, PDF and SVG.
_FIRST_SIZES = (b"IHDR\0\0\x06\x72\0\0\x03\x39", b"[ 0 0 792 396 ]", b'"792pt" height="396pt"')
_ENDS = 65536  # bytes: a mark is near the beginning of its file, or in a PDF near the end


@dataclass(frozen=True)
class _Receipt:
    """The record of one group of output files: their checksums, and the studies they show."""

    # A file has two checksums while it is being replaced, and none if it predates receipts.
    checksums: dict[str, list[str]]
    studies: list[str] | None  # None where they are not known
    format_version: int = 1


def check_publishable(folder: Path, names: Iterable[str]) -> None:
    """Raise `InputError` if `publish` could not write these files into `folder`.

    That is so if one is unwritable, or if a file that mixliu did not write is in its way. Call this
    before the work that produces the files.
    """
    _check(folder, names, _checksums(_receipts(folder)))


def publish(
    folder: Path,
    group: str,
    files: Mapping[str, Content],
    studies: Iterable[Path] = (),
    replaces: Callable[[str], bool] = lambda name: True,
) -> None:
    """Write a named group of output files into `folder`, replacing that group's earlier files.

    An earlier file that someone has edited is moved aside, and never overwritten.

    Parameters:
        group: the group's name, such as "summary".
        files: the contents, by names such as "figures/rmsep.png".
        studies: the folders of the studies below `folder` that the files show.
        replaces: tells by its name whether an earlier file of the group is to be removed. The
            others stay in the group.
    """
    with ExitStack() as stack:
        drafts = {name: stack.enter_context(_draft(folder / name, files[name])) for name in files}
        new = {name: [draft.checksum] for name, draft in drafts.items()}
        changed = [name for name in new if _checksum(folder / name) not in new[name]]
        receipts = _receipts(folder)
        known = _checksums(receipts)
        _check(folder, changed, known)

        before = receipts.get(group, _Receipt({}, [])).checksums
        kept = {name: before[name] for name in before if not replaces(name)}
        _discard(folder, {name: known[name] for name in before if name not in kept | new})
        _set_aside_unknown(folder, {name: known.get(name, []) for name in changed})
        shown = [Path(os.path.relpath(study, folder)).as_posix() for study in studies]
        # A kill at any point leaves a receipt that covers whichever version is on disk.
        either = {name: new[name] + known.get(name, []) for name in new}
        _write_receipt(folder, group, _Receipt(kept | either, shown))
        for name in changed:
            drafts[name].put_in_place()
        _write_receipt(folder, group, _Receipt(kept | new, shown))


def retract(folder: Path, names: Iterable[str]) -> list[str]:
    """Delete the named files from `folder`, but only if mixliu wrote them.

    Returns the names of those that could not be deleted.
    """
    known, stuck = _checksums(_receipts(folder)), []
    for name in filter(known.__contains__, names):
        try:
            _discard(folder, {name: known[name]})
        except OSError:
            stuck.append(name)
    return stuck


class _Draft(NamedTuple):
    """A file's new content, ready to be written: its checksum, and the function that writes it."""

    checksum: str
    put_in_place: Callable[[], object]


@contextmanager
def _draft(path: Path, content: Content) -> Iterator[_Draft]:
    """Prepare a file's new content. Yield its checksum, and a function that writes the file.

    Text that comes in pieces waits on disk under a hidden name, and not in memory.
    """
    if isinstance(content, bytes | str):
        whole = as_bytes(content)
        yield _Draft(sha256(whole).hexdigest(), lambda: write_atomically(path, whole))
        return
    check_writable(path)
    with staged(path, content) as hidden:
        yield _Draft(_checksum(hidden) or "", lambda: put_in_place(hidden, path))


def withdraw(study: Path) -> None:
    """Remove every summary and report that shows this study, because they are out of date.

    They may be in the study's folder or in any folder above it.
    """
    # A report may have found the study by either route, if one of them is a link.
    for path in dict.fromkeys([Path(os.path.normpath(study.absolute())), study.resolve()]):
        for folder in (path, *path.parents):
            name = path.relative_to(folder).as_posix()
            stale = {
                group: receipt
                for group, receipt in _receipts(folder).items()
                if folder == path or _shows(receipt, folder, name)
            }
            _discard(folder, _checksums(stale))
            for group in stale:
                _receipt_path(folder, group).unlink(missing_ok=True)
            if stale and folder != path:
                log.info("Removed from %s, as out of date: the %s.", folder, ", ".join(stale))


def set_aside(folder: Path, name: str) -> None:
    """Move the file `name` into the subfolder `set-aside`, numbering it if that name is taken."""
    path, plain = folder / name, folder / SET_ASIDE / Path(name).name
    plain.parent.mkdir(exist_ok=True)
    places = (plain.with_stem(f"{plain.stem}-{n}") if n > 1 else plain for n in count(1))
    with suppress(FileNotFoundError), naming_if_held_open(path):  # another shard may be first
        path.replace(next(place for place in places if not os.path.lexists(place)))


def _shows(receipt: _Receipt, folder: Path, study: str) -> bool:
    if receipt.studies is None:
        return shows_study(folder, receipt.checksums, study)
    return study in receipt.studies


def _check(folder: Path, names: Iterable[str], known: Mapping[str, object]) -> None:
    strangers = []
    for name in names:
        check_writable(folder / name)
        if name not in known and os.path.lexists(folder / name):
            strangers.append(name)
    if strangers:
        others = f" The same goes for {', '.join(strangers[1:])}." if strangers[1:] else ""
        raise InputError(
            f"{folder / strangers[0]} is in the way, and mixliu has no record of writing it. "
            f"Move or rename it.{others}"
        )


def _discard(folder: Path, checksums: Mapping[str, list[str]]) -> None:
    _set_aside_unknown(folder, checksums)
    for name in checksums:
        if (path := folder / name).is_file():
            with naming_if_held_open(path):
                path.unlink(missing_ok=True)


def _set_aside_unknown(folder: Path, checksums: Mapping[str, list[str]]) -> None:
    """Move to the subfolder `set-aside` each file that no longer has one of its known checksums.

    Someone may have edited such a file since mixliu wrote it.
    """
    names = [name for name in checksums if _checksum(folder / name) not in (None, *checksums[name])]
    for name in names:
        set_aside(folder, name)
    if names:
        log.warning(
            "Moved to %s, as out of date but perhaps edited: %s.",
            folder / SET_ASIDE,
            ", ".join(names),
        )


def _checksum(path: Path) -> str | None:
    with suppress(FileNotFoundError):
        if path.is_file():
            with path.open("rb") as file:
                return file_digest(file, sha256).hexdigest()
    return None


def _checksums(receipts: Mapping[str, _Receipt]) -> dict[str, list[str]]:
    known: dict[str, list[str]] = {}
    for receipt in receipts.values():
        for name, checksums in receipt.checksums.items():
            known.setdefault(name, []).extend(checksums)
    return known


def _receipts(folder: Path) -> dict[str, _Receipt]:
    """Read the records of which files mixliu wrote in this folder, by group.

    A record that is damaged, or that names a file outside the folder, is ignored. Old files without
    a record are recognised by their content.
    """
    receipts = {}
    with suppress(OSError):
        for path in (folder / RECEIPTS).glob("*.json"):
            with suppress(OSError, ValueError, TypeError, AttributeError):
                receipt = _Receipt(**json.loads(path.read_bytes()))
                if all(map(_is_inside, receipt.checksums.keys())):
                    receipts[path.stem] = receipt
    for group, names in recognise(folder, _checksums(receipts)).items():
        receipts.setdefault(group, _Receipt({name: [] for name in names}, None))
    return receipts


def _is_inside(name: str) -> bool:
    path = PureWindowsPath(name)  # which knows both kinds of slash
    return not path.anchor and ".." not in path.parts


def _receipt_path(folder: Path, group: str) -> Path:
    return folder / RECEIPTS / f"{group}.json"


def _write_receipt(folder: Path, group: str, receipt: _Receipt) -> None:
    write_atomically(_receipt_path(folder, group), json.dumps(asdict(receipt), indent=2) + "\n")


def recognise(folder: Path, with_receipts: Collection[str]) -> dict[str, list[str]]:
    """Find the files in `folder` that mixliu wrote without recording them, by their content.

    Returns their names by group, such as "summary". `with_receipts` names the files to pass over.
    """
    groups = {}
    for group, marks in _MARKS.items():
        names = [n for n in marks if n not in with_receipts and marks[n] in _beginning(folder / n)]
        if names and group in _FIGURES:
            figures = (path.name for path in folder.glob("figures/*"))
            names += [f"figures/{name}" for name in figures if re.fullmatch(_FIGURES[group], name)]
        if names:
            groups[group] = names
    return groups


def shows_study(folder: Path, names: Collection[str], study: str) -> bool:
    """Tell whether old, unrecorded output files in `folder` may describe the study below it.

    `names` are the files. REPRODUCTION.md without report.html, and paper_tables.md without its
    LaTeX, are the copies that come with mixliu's repository, and describe no study of the user's.
    """
    if not (folder / study / "replicates").is_dir():
        return False
    if "REPRODUCTION.md" in names:
        return (folder / "report.html").exists()
    return any(name in names for name in ("report.html", "comparison.csv", "paper_tables.tex"))


def _beginning(path: Path) -> bytes:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(1000)
    return b""


def is_model(path: Path) -> bool:
    """Tell whether `fit --save` wrote the file."""
    return bool(_MODEL.match(_ends(path)))


def is_membership_table(path: Path) -> bool:
    """Tell whether `fit --memberships` wrote the file, as opposed to `predict` or a user."""
    found = _MEMBERSHIPS.match(_ends(path))
    return found is not None and b",prediction,lower,upper," not in found[0]


def is_picture(path: Path) -> bool:
    """Tell whether `fit --plot` drew the file."""
    ends = _ends(path)
    unmarked = b"Matplotlib v" in ends and any(size in ends for size in _FIRST_SIZES)
    return unmarked or PICTURE_MARK.encode() in ends


def _ends(path: Path) -> bytes:
    with path.open("rb") as file:
        beginning = file.read(_ENDS)
        # A PDF ends with 20 bytes for each of its objects, which may be one for each point.
        file.seek(max(len(beginning), path.stat().st_size - 4 * _ENDS))
        return beginning + file.read()
