"""Bring what earlier releases stored up to the current formats. All of it works on plain values.

| what | version | differs from the next in that |
|---|---|---|
| study | 1 | only n and ρ could vary; the other factors were part of the study's identity |
| study | 2 | a method's entry could not describe the fit, and some factors are absent |
| study | 3 | no `plugins` in the record, and no columns of warnings |
| study | 3 | a plug-in's digest was of `ast.unparse`; see `plugins/python_text.py` |
| study | 3 | a method's `listing` was `{option, value, first}`, and is now `{values, first}` |
| model | 1, 2 | some keys are absent, and their defaults give the file its meaning |
| pickle | none | the estimator held objects of mixliu's internal classes |
"""

from collections.abc import Callable, Collection
from typing import Any


def upgrade_record(stored: dict[str, Any], factors: Collection[str]) -> dict[str, Any]:
    """Upgrade the contents of an older study's record file to the current format.

    Formats 1 and 2 kept some of the `factors`, the config keys that can vary between scenarios,
    among the settings that identify the study. Formats up to 3 did not list the user's plug-ins.
    """
    if stored["format_version"] <= 2:
        identity = {key: value for key, value in stored["identity"].items() if key not in factors}
        stored = stored | {"identity": identity}
    return stored if "plugins" in stored else stored | {"plugins": _plugins_of(stored)}


def _plugins_of(stored: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Reconstruct the `plugins` entry of an older study's record, which had none.

    Each of the user's functions gets its role. A user's method that was fitted by CEM or SEM must
    be a rule for k and d. One that had only EM is taken to be a whole fitter.
    """
    labels = (label.split(" ", 1) for label in stored.get("plugin_code", ()))
    roles = {function: role for role, function in labels}
    for name, algorithm in stored["estimators"]:
        entry = stored["definitions"][name]
        if "plug-in code" in entry and roles.get(entry["method"]) != "rule":
            roles[entry["method"]] = "fitter" if algorithm == "em" else "rule"
    unknown: dict[str, Any] = {"description": "", "helpers": None, "older_code": []}
    return {function: {"role": role} | unknown for function, role in roles.items()}


def upgrade_scenario(stored: Any, first: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Return the scenario stored in a results file as a dict with a level for each factor.

    Format 1 stored only the pair (n, ρ). The other levels are then those of the study's first
    scenario, which calling `first` gives.
    """
    if isinstance(stored, dict):
        return stored
    n, rho = stored
    return first() | {"n": n, "rho": rho}


def upgrade_listing(stored: dict[str, Any]) -> dict[str, Any]:
    """Upgrade the record of which values of a grid of options a method was given.

    Format 3 stored one `option` and its `value`. The current format stores a dict, `values`.
    """
    if not {"option", "value"} <= stored.keys():
        return stored
    return {"values": {str(stored["option"]): stored["value"]}, "first": stored.get("first")}


def upgrade_pickle(state: dict[str, Any]) -> dict[str, Any]:
    """Upgrade the state of a `MixtureRegression` that the first releases pickled.

    They stored objects of mixliu's internal classes. The result has `_model` in their place, a dict
    in the format of a saved model file.
    """
    if "_mixture" not in state:
        return state
    state = dict(state)
    old = vars(state.pop("_mixture"))
    encoding, error = state.pop("_encoding", None), state.pop("_error", None)
    numbered = [f"x{i}" for i in range(state["n_features_in_"])]
    columns = [{"column": str(name)} for name in state.get("feature_names_in_", numbered)]
    model = {"format_version": 2, "n": 1, "response": "y", "covariates": columns}
    model |= encoding.to_dict() if encoding else {}
    model |= {name: _plain(value) for name, value in old.items()}
    if error:
        model["estimation_error"] = {name: _plain(value[0]) for name, value in vars(error).items()}
    return {"_summary": None} | state | {"_model": model}


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value
