"""The place where pickles from the release of model format 1 look for `MixtureRegression`."""

from typing import Any

import mixliu_cli


def __getattr__(name: str) -> Any:
    if name != "MixtureRegression":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return mixliu_cli.MixtureRegression
