"""From a YAML file to a `Config`, or to one message with the file, line, key and remedy."""

import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mixliu_cli.engine.methods import Role
from mixliu_cli.errors import InputError
from mixliu_cli.files.table import read_table
from mixliu_cli.files.terms import names_within, parse_term
from mixliu_cli.files.yaml_document import Document, KeyPath, read_yaml
from mixliu_cli.studies.config.checks import check_keys, check_scenarios
from mixliu_cli.studies.config.doubts import list_doubts
from mixliu_cli.studies.config.fields import ConfigError, explain
from mixliu_cli.studies.config.schema import BONE, Config
from mixliu_cli.words import speaking_to

log = logging.getLogger(__name__)

Source = str | Path | Mapping[str, Any]


def read_config(source: Source, plugins: Iterable[str] = (), **overrides: int | None) -> Config:
    """Read and check a study's config.

    Parameters:
        source: a YAML file's path, or a mapping with the same keys.
        plugins: the names of the user's methods. They count as fitters, unless this is a mapping
            that gives each one's role.
        overrides: values, such as `seed`, that replace the config's own unless they are None.

    Raises:
        InputError: the config is faulty. The message gives the file, the line, the key and a
            remedy.
    """
    roles: dict[str, Role] = dict.fromkeys(plugins, "fitter")
    roles |= plugins if isinstance(plugins, Mapping) else {}
    if isinstance(source, Mapping):
        document = Document(Path("study"), dict(source))
    else:
        document = read_yaml(Path(source))
    if not isinstance(document.value, dict):
        remedy = "`mixliu init` writes one to start from."
        raise InputError(f"{document.path}: a config is a block of 'key: value' lines. {remedy}")

    flags = {key: value for key, value in overrides.items() if value is not None}
    given = document.value | {"name": document.value.get("name") or document.path.stem} | flags
    if isinstance(data := given.get("data"), str | Path) and data != BONE:
        given["data"] = str((document.path.parent / os.path.expanduser(data)).absolute())  # noqa: PTH111 (never raises)
    given |= _logged_response(given)
    try:
        with speaking_to("config"):
            config = Config.model_validate(given, context={"plugins": roles})
            check_keys(config)
            check_scenarios(config, roles)
    except (ValidationError, ConfigError) as error:
        keys, problem = explain(error)
        if keys and keys[0] in flags:
            raise InputError(f"--{keys[0]}: {problem}") from None
        label = ".".join(key for key in keys if isinstance(key, str))
        raise InputError(f"{_place_in(document, keys)}: {label}: {problem}") from None
    for keys, doubt in list_doubts(config, given, roles):
        log.warning("%s: %s: %s", _place_in(document, keys), keys[0], doubt)
    return config


def _logged_response(given: dict[str, Any]) -> dict[str, Any]:
    """Expand a config's `response: log(y)` into the keys `response: y` and `log_response: true`.

    Returns no keys for any other response, or if the data have a column named 'log(y)'.
    """
    response, data = str(given.get("response")), given.get("data")
    column = parse_term(response, lambda name: False).logged_column
    if column is None or not isinstance(data, str):
        return {}
    sheet = str(given["sheet"]) if given.get("sheet") else None
    if data != BONE and read_table(Path(data), names_within(response), sheet).has(response):
        return {}
    return {"response": column, "log_response": True}


def _place_in(document: Document, keys: KeyPath) -> str:
    """Return 'file, line N' for the config's value at the path `keys`.

    A list index in the path is skipped where the file has a lone value in place of a list.
    """
    written: KeyPath = ()
    for key in keys:
        if isinstance(key, str) or (*written, key) in document.lines:
            written = (*written, key)
    return document.place(written)
