"""Lets pickles from the first release, which look for `MixtureRegression` here, still load."""

from typing import Any

import mixliu_cli


def __getattr__(name: str) -> Any:
    if name != "MixtureRegression":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return mixliu_cli.MixtureRegression
