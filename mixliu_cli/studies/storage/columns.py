"""The columns of a study's result files, and their conversion between NumPy and Arrow."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from mixliu_cli.engine import BLOCKS, Integers
from mixliu_cli.engine.analysis import MOST_COMPONENTS
from mixliu_cli.studies.config.entries import MethodEntry
from mixliu_cli.studies.config.fields import label_text
from mixliu_cli.studies.config.scenario import FACTORS, Label, Scenario, label_of
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.measures import MEASURES, share_choosing
from mixliu_cli.studies.storage.batches import Batch

Columns = dict[str, Any]  # NumPy arrays with equally many rows

# Each block's column. The factor `df` has the plain name.
STORED_BLOCKS = {name: name for name in BLOCKS} | {"df": "fitted_df"}
# The columns of true values, and of the ends of intervals, each with the block that it is for.
TRUE_COLUMNS = {f"true_{name}": name for name, block in BLOCKS.items() if block.axes}
BOUND_COLUMNS = {f"{name}_{end}": name for name in BLOCKS for end in ("lower", "upper")}
FIRST_WARNING = "first_warning"  # the only column of text that a fit gives
_BASIC = ("weights", "coefficients", "variances")
_LEADING = (
    *("n", "rho", "replicate", "method", "algorithm", "status", "iterations", "log_likelihood"),
    *("sse_beta", "sse_pi", "sse_sigma2", "rmsep", "ari", "heldout_log_likelihood", "failed_folds"),
    *(*_BASIC, "k", "d"),
)
# Names that a plug-in's column can never have, in the order of the files.
_ALWAYS_OURS = dict.fromkeys(
    [
        *(*_LEADING, *MEASURES, "weight_coefficients"),
        *(f"{name}_{end}" for name in _BASIC for end in ("lower", "upper")),
        *(f"true_{name}" for name in _BASIC),
        *(factor.column for factor in FACTORS.values() if not factor.optional),
        *map(share_choosing, range(1, MOST_COMPONENTS + 1)),
        FIRST_WARNING,
    ]
)
_TYPES = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string()}


def is_built_in(name: str, config: Config) -> bool:
    """Tell whether mixliu itself uses this column name in this study, so that no plug-in may."""
    factors = (FACTORS[factor].column for factor in config.stored_factors)
    block = BOUND_COLUMNS.get(name) or TRUE_COLUMNS.get(name, name)
    ours = name in _ALWAYS_OURS or name in factors
    return ours or (block in BLOCKS and block in config.fitted_blocks)


def reported_names(schema: pa.Schema, configs: Iterable[Config]) -> list[str]:
    """List the columns of a result file that hold further numbers, such as a plug-in's own.

    These are the numeric columns that are built in under none of the `configs`.
    """
    numbers = [each.name for each in schema if each.type == pa.float64()]
    return [name for name in numbers if not any(is_built_in(name, config) for config in configs)]


def in_order(names: Iterable[str]) -> list[str]:
    """Sort column names as result files have them: mixliu's in their fixed order, then the rest."""
    present = set(names)
    fixed = [name for name in _ALWAYS_OURS if name in present]
    return fixed + sorted(present.difference(fixed))


def factor_types(
    names: Iterable[str], config: Config, scenarios: Collection[Scenario]
) -> dict[str, pa.DataType]:
    """Return the Arrow type of each named factor's column, given its levels in these scenarios.

    The type is text if any level is text.
    """
    types = {}
    for name in names:
        labels = [*map(label_of, getattr(config, name)), *(s.label(name) for s in scenarios)]
        kinds = {type(label) for label in labels if label is not None} or {FACTORS[name].stored_as}
        types[name] = _TYPES[str if str in kinds else kinds.pop()]
    return types


def label_columns(
    batch: Batch, entries: Mapping[str, MethodEntry], config: Config, types: dict[str, pa.DataType]
) -> dict[str, pa.Array]:
    """Return the result columns that give each row's level of the factors in `types`.

    Where a method overrides a factor, such as `family`, its rows show the level that was fitted.
    But they show the scenario's level if the factor varies in the study, or affects the data.
    """
    scenario, columns = batch.scenario, {}
    fitted = [scenario.changed(**entries[name].fit_levels) for name, _ in batch.estimators]
    for name, kind in types.items():
        as_fitted = name not in config.varying and config.describes_only_the_fit(name)
        labels = [(each if as_fitted else scenario).label(name) for each in fitted]
        columns[FACTORS[name].column] = repeated(labels, kind, len(batch.replicates))
    return columns


def repeated(labels: Sequence[Label], kind: pa.DataType, rows_each: int) -> pa.Array:
    """Return an Arrow column in which each of the labels is repeated `rows_each` times."""
    if kind == pa.string():
        labels = [None if label is None else label_text(label) for label in labels]
    return pa.array(labels, kind).take(np.arange(len(labels)).repeat(rows_each))


def to_arrow(name: str, values: Any, chosen_J: Integers) -> pa.Array:
    """Convert one column of computed results from NumPy to Arrow, for storage.

    A column with a value for each component becomes lists, each as long as that fit's `chosen_J`. A
    parameter that only other methods' fits have is null, as it is in a file without those.
    """
    if name == FIRST_WARNING:
        return pa.array(values, pa.string())
    if values.ndim == 1 or name in TRUE_COLUMNS:
        return _nested(values)
    lengths = chosen_J if name in _ALWAYS_OURS else chosen_J * ~np.isnan(values).all(axis=1)
    items = _nested(values[np.arange(values.shape[1]) < lengths[:, None]])
    offsets = np.r_[0, lengths].cumsum(dtype=np.int32)
    return pa.ListArray.from_arrays(offsets, items, mask=pa.array(lengths == 0))


def _nested(values: Any) -> pa.Array:
    """Convert a NumPy array to an Arrow column, in which each further axis is a level of lists."""
    if values.ndim == 1:
        return pa.array(values)
    offsets = np.arange(len(values) + 1, dtype=np.int32) * values.shape[1]
    return pa.ListArray.from_arrays(offsets, _nested(values.reshape(-1, *values.shape[2:])))


def to_numpy(column: pa.Array) -> Any:
    """Convert an Arrow column to a NumPy array, in which each level of lists is a further axis.

    Short lists, such as those of a fit with fewer components, are padded with NaN.
    """
    if not pa.types.is_list(column.type):
        return column.to_numpy(zero_copy_only=False)
    items, lengths = to_numpy(column.flatten()), np.diff(column.offsets.to_numpy())
    shape = (len(column), lengths.max(initial=0), *items.shape[1:])
    if len(items) == shape[0] * shape[1]:
        return items.reshape(shape)
    padded = np.full(shape, np.nan)
    padded[np.arange(shape[1]) < lengths[:, None]] = items
    return padded
