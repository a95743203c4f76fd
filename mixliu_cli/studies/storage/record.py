"""`Record`: the description of a study that is stored with its results."""

import json
import platform
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from functools import cache, cached_property
from importlib.metadata import version
from operator import attrgetter
from typing import Any

from mixliu_cli import __version__
from mixliu_cli.engine.compiler import cpu_kind
from mixliu_cli.errors import InputError
from mixliu_cli.older_formats import upgrade_record
from mixliu_cli.studies.config.scenario import FACTORS
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.storage.columns import is_built_in
from mixliu_cli.studies.study import Estimator, PluginRecord, Study
from mixliu_cli.words import joined

FORMAT_VERSION = 4
_CODE = "plug-in code"  # the key of a method's definition that holds its fingerprint
LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "pyarrow", "joblib")


@cache
def software_versions() -> dict[str, str]:
    """Return the versions of mixliu, Python and the numerical libraries, and the kind of CPU."""
    libraries = {name: version(name) for name in LIBRARIES}
    python = platform.python_version()
    return {"mixliu": __version__, "python": python, **libraries, "cpu": cpu_kind()}


@dataclass(frozen=True)
class Record:
    """The description of a stored study: its config, format version, software and plug-ins.

    It is written to `study.json`, and into every parquet file so that each can stand alone.
    """

    format_version: int
    resolved_config: dict[str, Any]
    estimators: list[Estimator]
    identity: dict[str, Any]
    definitions: dict[str, dict[str, Any]]
    versions: dict[str, str]
    revisions: dict[str, int] = field(default_factory=dict)  # a part that is absent was at 1
    truths: list[dict[str, Any]] = field(default_factory=list)  # for readers of `study.json`
    plugin_code: dict[str, str] = field(default_factory=dict)  # of generators and measures
    plugins: dict[str, PluginRecord] = field(default_factory=dict)  # by function

    @staticmethod
    def of(study: Study) -> "Record":
        """Make the record of a study that is about to run."""
        for entry in study.config.measures or ():
            if is_built_in(entry.name, study.config):
                raise InputError(f"measures: '{entry.name}' is taken. Give yours another name.")
        return Record(
            FORMAT_VERSION,
            study.config.resolved(),
            study.estimators,
            study.identity(),
            study.definitions(),
            software_versions(),
            _revisions(study),
            [truth.model_dump(mode="json", exclude_none=True) for truth in study.config.truths],
            study.plugin_code(),
            study.plugin_records(),
        )

    @staticmethod
    @cache  # a study's files nearly all carry the same one
    def from_json(text: bytes) -> "Record":
        """Parse a stored study's record, upgrading it if it is of an older format."""
        stored = json.loads(text)
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"these results have format version {stored['format_version']}, "
                f"and this mixliu reads up to {FORMAT_VERSION}. Upgrade mixliu."
            )
        stored["estimators"] = [Estimator(*pair) for pair in stored["estimators"]]
        return Record(**upgrade_record(stored, FACTORS))

    def to_json(self) -> str:
        """Return the content of `study.json`."""
        content = {each.name: getattr(self, each.name) for each in fields(self)}
        return json.dumps(content, indent=2) + "\n"

    @property
    def plugin_methods(self) -> list[str]:
        """The names of the user's own functions that the study has as methods."""
        return [entry["method"] for entry in self.definitions.values() if _CODE in entry]

    @cached_property
    def config(self) -> Config:
        """The stored study's config. It can be read without the code of the study's plug-ins."""
        return Config.model_validate(self.resolved_config, context={"plugins": self.plugin_methods})

    def asks_the_same_as(self, stored: "Record | None") -> bool:
        """Tell whether this record has the same config and estimators as the `stored` one.

        If so, summaries and reports of the stored study are still up to date.
        """
        return stored is not None and (
            (self.config, self.estimators) == (stored.config, stored.estimators)
        )

    def conflict_with(self, stored: "Record") -> str | None:
        """Describe the first difference from the `stored` record that would change any result.

        Returns None if rows computed under the two records may stand together.
        """
        changed = self.changed_methods(stored, stored.definitions)
        return self.changed_design(stored) or next(iter(changed.values()), None)

    def changed_design(self, stored: "Record") -> str | None:
        """Describe the first change since the `stored` record that affects every method's results.

        An example is another seed, or an edit to a generator. Returns None if there is no such
        change.
        """
        edits = (
            self._edit(stored, label.partition(" ")[2], f"the code of the {label}", was, now)
            for label, now in self.plugin_code.items()
            if (was := stored.plugin_code.get(label))
        )
        return _difference(stored.identity, self.identity) or next(filter(None, edits), None)

    def changed_methods(self, stored: "Record", among: Iterable[str]) -> dict[str, str]:
        """Describe, by name, each method `among` these whose definition differs from the stored.

        A difference is a changed option, or an edit to a plug-in's code.
        """
        changed = {}
        for name in (name for name in among if name in self.definitions):
            was, now = dict(stored.definitions[name]), dict(self.definitions[name])
            edit = None
            if _CODE in was and _CODE in now and was["method"] == now["method"]:
                subject = f"methods.{name}.{_CODE}"
                edit = self._edit(stored, now["method"], subject, was.pop(_CODE), now.pop(_CODE))
            if difference := _difference(was, now, f"methods.{name}.") or edit:
                changed[name] = difference
        return changed

    def _edit(
        self, stored: "Record", function: str, subject: str, was: str, now: str
    ) -> str | None:
        """Return a phrase saying that a user's function was edited since it was stored, or None.

        `was` and `now` are the hashes of its code, and `subject` is what the phrase calls it. An
        edit to a file that the function imports counts too.
        """
        old, new = stored.plugins[function], self.plugins[function]
        if was != now and was not in new["older_code"] and now not in old["older_code"]:
            return f"{subject} was edited"
        before, after = old["helpers"], new["helpers"]
        if before is None or after is None or before == after:
            return None
        files = sorted({file for file, _ in before.items() ^ after.items()})
        return f"{subject} was edited in {joined(files)}"


def _difference(stored: dict[str, Any], wanted: dict[str, Any], prefix: str = "") -> str | None:
    theirs, ours = _flat(stored, prefix), _flat(wanted, prefix)
    for key in ours | theirs:
        if ours.get(key) != theirs.get(key):
            was, now = (json.dumps(side.get(key), ensure_ascii=False) for side in (theirs, ours))
            return f"{key} was {was} and is now {now}"
    return None


def _revisions(study: Study) -> dict[str, int]:
    # There may be many scenarios, but most differ in factors that no revision depends on.
    kind_of = attrgetter(*FACTORS.keys() - {"rho", "sigma", "errors", "weights"})
    kinds, methods = {kind_of(s): s for s in study.config.scenarios}, study.methods
    cells = (cell for s in kinds.values() for cell in study.cells(s, study.estimators))
    each = (cell.revisions(methods[cell.estimator.method]) for cell in cells)
    return dict(sorted({pair for revised in each for pair in revised.items()}))


def _flat(nested: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat
