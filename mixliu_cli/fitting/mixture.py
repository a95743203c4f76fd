"""`Mixture`, a fitted model without its data, and the JSON file that `fit --save` writes."""

import json
import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from mixliu_cli.engine import BLOCKS, EstimationError, Mixtures, Status
from mixliu_cli.engine.families import find_family
from mixliu_cli.engine.uncertainty.intervals import assess
from mixliu_cli.errors import InputError, RunError
from mixliu_cli.files.encoding import Encoding
from mixliu_cli.files.text import read_json
from mixliu_cli.fitting.findings import Findings

FORMAT = "mixliu-model"
FORMAT_VERSION = 3
_MAX_BYTES = 500_000_000


# Released pickles name this class here. `older_formats` reads the fields that they gave it.
@dataclass(frozen=True)
class Mixture:
    """A fitted model that can predict new rows, as saved to a file or kept in an estimator.

    It holds the estimates, their error, and how the data's columns were coded.
    """

    parameters: Mixtures  # a batch of one, in the data's units
    encoding: Encoding
    error: EstimationError | None
    n: int  # the rows that were fitted, each as often as it counts
    data: str | None = None  # the fitted file, relative to the model's folder
    sheet: str | None = None
    # How the estimates came about. Predictions do not depend on it.
    fit: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(findings: Findings) -> "Mixture":
        """Make a `Mixture` from a fit, keeping what predictions need and none of the data."""
        fits, uncertainty = findings.solution.fits, findings.uncertainty
        record = {
            "options": findings.analysis.options() | {"seed": findings.request.seed},
            "status": Status(fits.status[0]).label,
            "log_likelihood": float(fits.log_likelihood[0]),
        }
        if findings.analysis.trim:
            record["trimmed_rows"] = (findings.trimmed_rows + 1).tolist()
        return Mixture(
            Mixtures(**fits.blocks(), family=fits.family, log_response=fits.log_response),
            findings.encoding,
            uncertainty.estimation_error if uncertainty else None,
            n=math.ceil(findings.solution.samples.sizes[0].round(6)),
            fit=record,
        )

    @staticmethod
    def from_dict(stored: Mapping[str, Any]) -> "Mixture":
        """Rebuild a `Mixture` from the dict of a model file of any version.

        Unknown keys are ignored.
        """
        encoding = Encoding.from_dict(stored)
        blocks: dict[str, Any] = {name: stored.get(name) for name in BLOCKS}
        family = find_family(encoding.family, blocks["group_variances"] is not None)
        parameters = Mixtures.repeated(**blocks, family=family, log_response=encoding.log_response)
        if error := stored.get("estimation_error"):
            error = EstimationError(**{name: np.array([values]) for name, values in error.items()})
        others = {name: stored[name] for name in ("n", "data", "sheet", "fit") if name in stored}
        return Mixture(parameters, encoding, error, **others)

    def to_dict(self) -> dict[str, Any]:
        """Return the model as plain lists and dicts, with the keys of a model file."""
        blocks = {name: values[0].tolist() for name, values in self.parameters.blocks().items()}
        error = self.error and {key: x[0].tolist() for key, x in self.error.arrays().items()}
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            **self.encoding.to_dict(),
            **dict.fromkeys(BLOCKS) | blocks,
            "estimation_error": error,
            **{name: getattr(self, name) for name in ("n", "data", "sheet", "fit")},
        }


def model_text(findings: Findings, data: str | None, sheet: str | None) -> str:
    """Return the JSON text of the file that saves this fit as a model.

    `data` is the path of the fitted file, relative to the model's folder, and `sheet` its sheet.
    """
    uncertainty = findings.uncertainty or assess(findings.solution)
    error = uncertainty.estimation_error
    mixture = replace(Mixture.of(findings), error=error, data=data, sheet=sheet)
    try:
        _checked(stored := mixture.to_dict())
    except ValueError:
        raise RunError(
            f"The fit failed ({mixture.fit['status']}), so there is no model to save."
        ) from None
    return json.dumps(stored, indent=2, ensure_ascii=False) + "\n"


def load_model(path: Path) -> Mixture:
    """Read a saved model of any format version, or raise `InputError` saying what is wrong."""
    remedy = "Write one with `mixliu fit DATA ... --save MODEL`."
    try:
        fields = read_json(path, _MAX_BYTES)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path} is not a model: {error}. {remedy}") from None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise InputError(f'{path} is not a model: it lacks "format": "{FORMAT}". {remedy}')
    if isinstance(version := fields.get("format_version"), int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version!r:.20}, but this mixliu "
            f"reads versions up to {FORMAT_VERSION}. Upgrade mixliu, or fit the model again."
        )
    try:
        return _checked(fields)
    except ValueError as error:
        raise InputError(
            f"{path} is a damaged model: {_cause(error)}. Fit and save it again."
        ) from None


def path_from_model(model: Path, data: Path) -> str | None:
    """Return the data file's path relative to the model file's folder, or None for a pipe.

    A relative path stays valid when the two files are moved together.
    """
    if not data.is_file():  # A pipe cannot be read again.
        return None
    return relative_path(data, model.parent)


def relative_path(target: Path, folder: Path) -> str:
    """Return the path of `target` relative to `folder`, with forward slashes."""
    try:
        return Path(os.path.relpath(target.resolve(), folder.resolve())).as_posix()
    except ValueError:  # Windows has no relative path between drives.
        return target.resolve().as_posix()


def _cause(error: ValueError) -> str:
    if not isinstance(error, ValidationError):
        return str(error).removesuffix(".")
    fault = error.errors()[0]
    key = ".".join(map(str, fault["loc"]))
    return (f"{key}: " if key else "") + fault["msg"].removeprefix("Value error, ")


_Positive = Annotated[float, Field(gt=0)]
_NotNegative = Annotated[float, Field(ge=0)]


class _StoredError(BaseModel):
    """The types of a model file's `estimation_error`, which prediction intervals need."""

    model_config = ConfigDict(allow_inf_nan=False)

    roots: list[list[list[float]]]
    variances: list[_NotNegative]
    variance_df: list[_Positive]


class _StoredModel(BaseModel):
    """The keys of a model file and their types, against which a file is validated.

    `Encoding` checks the keys that describe the data's columns.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    format_version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)]
    intercept: bool
    weights: list[_NotNegative]
    coefficients: list[list[float]]
    variances: list[_Positive]
    df: _Positive | None = None
    dispersions: list[_Positive] | None = None
    group_variances: list[_NotNegative] | None = None
    weight_coefficients: list[list[float]] | None = None
    estimation_error: _StoredError | None = None
    n: Annotated[int, Field(gt=0, lt=2**63)]
    data: str | None = None
    sheet: str | None = None
    fit: dict[str, Any] = {}


def _checked(stored: dict[str, Any]) -> Mixture:
    """Rebuild a `Mixture` from a model file's dict, or raise ValueError if it is inconsistent."""
    typed = _StoredModel.model_validate(stored).model_dump()
    encoding = Encoding.from_dict(stored | typed)
    family = find_family(encoding.family, typed["group_variances"] is not None)
    J = len(typed["weights"])
    q, r = len(encoding.coefficient_names), len(encoding.weight_coefficient_names)
    if not (encoding.response and q):
        raise ValueError("it names no response, or no covariate")
    if not math.isclose(sum(typed["weights"]), 1, abs_tol=1e-6):
        raise ValueError("the weights do not add up to 1")
    needed = {"weights", "coefficients", "variances", *family.blocks}
    for name, block in BLOCKS.items():
        if name in needed or ("r" in block.axes and r > 1):
            if typed[name] is None:
                raise ValueError(f"it lacks {name}, which its family or covariates need")
            if not _has_shape(typed[name], shape := block.shape(J, q, r)):
                raise ValueError(f"{name} must be {' rows of '.join(map(str, shape))} numbers")
        elif typed[name] is not None:
            raise ValueError(f"{name} does not go with the family and the covariates")
    if (error := typed["estimation_error"]) and not (
        _has_shape([error["variances"], error["variance_df"]], (2, J))
        and _has_shape(error["roots"], (J, q, None))
    ):
        raise ValueError("estimation_error does not go with the coefficients")
    return Mixture.from_dict(stored | typed)


def _has_shape(values: Any, shape: tuple[int | None, ...]) -> bool:
    """Tell whether nested lists are an array of this shape, in which None is any length."""
    with suppress(ValueError):
        lengths = zip(np.shape(values), shape, strict=True)
        return all(wanted in (None, found) for found, wanted in lengths)
    return False
