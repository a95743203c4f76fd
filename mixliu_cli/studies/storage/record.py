"""What a study's folder says about itself: the config, the format and the software."""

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
from mixliu_cli.studies.config.scenario import FACTORS, FIT_FACTORS
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.storage.columns import is_built_in
from mixliu_cli.studies.study import Estimator, Study

FORMAT_VERSION = 3
LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "pyarrow", "joblib")


@cache
def software_versions() -> dict[str, str]:
    """Return the versions of mixliu, Python and the numerical libraries, and the kind of CPU."""
    libraries = {name: version(name) for name in LIBRARIES}
    python = platform.python_version()
    return {"mixliu": __version__, "python": python, **libraries, "cpu": cpu_kind()}


@dataclass(frozen=True)
class Record:
    """Written to `study.json`, and into every parquet file so that each can stand alone."""

    format_version: int
    resolved_config: dict[str, Any]
    estimators: list[Estimator]
    identity: dict[str, Any]
    definitions: dict[str, dict[str, Any]]
    versions: dict[str, str]
    revisions: dict[str, int] = field(default_factory=dict)  # a part that is absent was at 1
    truths: list[dict[str, Any]] = field(default_factory=list)  # for readers of `study.json`
    plugin_code: dict[str, str] = field(default_factory=dict)  # of generators and measures

    @staticmethod
    def of(study: Study) -> "Record":
        """Describe a study that is about to run."""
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
        )

    @staticmethod
    @cache  # a study's files nearly all carry the same one
    def from_json(text: bytes) -> "Record":
        """Read a record of any format up to the current one."""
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
        """The functions behind the methods that are plug-ins."""
        return [entry["method"] for entry in self.definitions.values() if "plug-in code" in entry]

    @cached_property
    def config(self) -> Config:
        """The config, which opens without the plug-ins' code: their names are enough."""
        return Config.model_validate(self.resolved_config, context={"plugins": self.plugin_methods})

    def asks_the_same_as(self, stored: "Record | None") -> bool:
        """Tell whether what was made of the stored record's rows holds for this one's too."""
        return stored is not None and (
            (self.config, self.estimators) == (stored.config, stored.estimators)
        )

    def conflict_with(self, stored: "Record") -> str | None:
        """Name the first difference that would make this record's rows unlike the stored one's."""
        changed = self.changed_methods(stored, stored.definitions)
        return self.changed_design(stored) or next(iter(changed.values()), None)

    def changed_design(self, stored: "Record") -> str | None:
        """Name the first difference that bears on every method."""
        code = {name: each for name, each in self.plugin_code.items() if name in stored.plugin_code}
        edited = [name for name in code if code[name] != stored.plugin_code[name]]
        return _difference(stored.identity, self.identity) or next(
            (f"the code of the {name} was edited" for name in edited), None
        )

    def changed_methods(self, stored: "Record", among: Iterable[str]) -> dict[str, str]:
        """Say, for each of these names that stands for something else in the stored record, how."""
        changed = {}
        for name in (name for name in among if name in self.definitions):
            was, now = stored.definitions[name], self.definitions[name]
            if difference := _difference(was, now, f"methods.{name}."):
                changed[name] = difference
        return changed


def _difference(stored: dict[str, Any], wanted: dict[str, Any], prefix: str = "") -> str | None:
    theirs, ours = _flat(stored, prefix), _flat(wanted, prefix)
    for key in ours | theirs:
        if ours.get(key) != theirs.get(key):
            if key.endswith("plug-in code") and key in ours and key in theirs:
                return f"{key} was edited"
            was, now = (json.dumps(side.get(key), ensure_ascii=False) for side in (theirs, ours))
            return f"{key} was {was} and is now {now}"
    return None


def _revisions(study: Study) -> dict[str, int]:
    # There may be many scenarios, but most differ in factors that no revision depends on.
    kind_of = attrgetter(*FIT_FACTORS, "truth", "n", "p", "group_size")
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
