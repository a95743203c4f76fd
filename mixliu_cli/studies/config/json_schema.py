"""The config's JSON Schema, for editors. `make schema` writes it to docs/config.schema.json."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from mixliu_cli.engine import METHODS
from mixliu_cli.method_options import METHOD_OPTIONS
from mixliu_cli.studies.config.entries import LISTABLE, read_methods
from mixliu_cli.studies.config.fields import listed
from mixliu_cli.studies.config.grids import GRID
from mixliu_cli.studies.config.scenario import FACTORS
from mixliu_cli.studies.config.schema import Config

Json = dict[str, Any]


class _AsWritten(GenerateJsonSchema):
    """Generates a JSON Schema that also admits a config's short forms.

    An example is a lone value in place of a list of one.
    """

    def function_before_schema(self, schema: Any) -> Json:
        full = super().function_before_schema(schema)
        if schema["function"]["function"] in (listed, read_methods):
            return {"anyOf": [full["items"], full]}
        return full

    def default_schema(self, schema: Any) -> Json:
        written = super().default_schema(schema)
        if isinstance(default := written.get("default"), list) and len(default) == 1:
            written["default"] = default[0]
        if written.get("default") in (None, "", [], {}):
            written.pop("default", None)
        return written

    def nullable_schema(self, schema: Any) -> Json:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def config_schema() -> Json:
    """Return the JSON Schema of a study's config, which editors use to check and complete it."""
    schema = Config.model_json_schema(schema_generator=_AsWritten)
    keys, blocks = schema["properties"], schema["$defs"]
    entry = blocks["MethodEntry"]["properties"]
    entry["method"]["anyOf"] = [{"enum": [*METHODS]}, {"type": entry["method"].pop("type")}]
    for name, option in METHOD_OPTIONS.items():
        if "oneOf" in entry[name]:  # a word or a number
            entry[name]["oneOf"][0] = {"enum": [*option.words]}
    entry[GRID] = {"type": "object", "description": "A list for each of a plug-in's options."}
    words = {
        "MethodEntry": entry["method"],
        "Errors": blocks["Errors"]["properties"]["distribution"],
        "Truth": blocks["Truth"]["properties"]["coefficients"]["oneOf"][0],
        "Covariates": blocks["Covariates"]["properties"]["distribution"],
        "Outliers": {"const": "none"},
        "Generator": {"type": "string"},
        "MeasureEntry": {"type": "string"},
    }
    for name in LISTABLE:
        entry[name] = {"anyOf": [entry[name], {"type": "array", "items": entry[name]}]}
    table = blocks["TableEntry"]["properties"]
    for name in ("measure", "statistic", "rows", "columns", "where"):
        table[name]["type"] = (
            ["array", "string", "object"] if name == "where" else ["array", "string"]
        )
    for name, word in words.items():
        blocks[name] = {"anyOf": [word, blocks[name]]}
    keys["coefficients"] = {"anyOf": [words["Truth"], {"type": "array", "items": words["Truth"]}]}
    keys["coefficients"]["description"] = "Short for a truth with these coefficients."
    exclusion = {"type": "object", "propertyNames": {"enum": [*FACTORS]}, "minProperties": 1}
    keys["exclude"]["anyOf"] = [exclusion, {"type": "array", "items": exclusion}]
    # To a reader of YAML 1.1, 1e-5 is text.
    keys["tolerance"] |= {"type": ["number", "string"], "pattern": r"^[\d.]+[eE][-+]?\d+$"}
    del keys["name"]["default"], keys["settings"]["default"]
    return {"$schema": _AsWritten.schema_dialect, **schema, "title": "mixliu config"}


if __name__ == "__main__":
    print(json.dumps(config_schema(), indent=1))
