"""Mixtures of linear regressions with collinear covariates: simulation studies and fits.

`run_study` runs a simulation study and `load_results` opens a stored one. `MixtureRegression` fits
one data set, as a scikit-learn estimator.
"""

from importlib import import_module
from typing import Any

__version__ = "1.3.0"

# Imported on first use, so that `mixliu --help` loads no numerical library.
_PUBLIC = {
    "MixtureRegression": "mixliu_cli.estimator",
    "load_results": "mixliu_cli.api",
    "run_study": "mixliu_cli.api",
    "InputError": "mixliu_cli.errors",
    "RunError": "mixliu_cli.errors",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_PUBLIC[name]), name)
