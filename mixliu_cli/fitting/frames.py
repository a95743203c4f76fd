"""Turn the arrays and data frames given to `MixtureRegression` into a data set.

They go through the same code as files do, so terms, factors and errors are the same.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixliu_cli.engine import FAMILIES, Samples
from mixliu_cli.errors import InputError
from mixliu_cli.files.cells import Table, fold
from mixliu_cli.files.dataset import Dataset, build_dataset, match_dataset
from mixliu_cli.files.encoding import Encoding
from mixliu_cli.files.roles import Roles
from mixliu_cli.files.table import table_from_frame

_LISTS = ("covariates", "weights_on", "factors")


def as_pandas(given: Any) -> Any:
    """Convert a polars or pyarrow frame or column to pandas. Return anything else unchanged.

    They are recognised by Arrow's interface for exchanging data, so none of them is imported.
    """
    if hasattr(given, "collect") and hasattr(given, "collect_schema"):
        raise InputError("A lazy frame has no rows yet. Give the result of its collect().")
    exchanges = hasattr(given, "__arrow_c_stream__") or hasattr(given, "__arrow_c_array__")
    if not exchanges or isinstance(given, pd.DataFrame | pd.Series):
        return given
    import pyarrow as pa

    try:
        if not hasattr(given, "columns"):
            return _series(pa.chunked_array(given)).rename(getattr(given, "name", None))
        table = pa.table(given)
    except pa.ArrowInvalid:  # a type of the library's own, which may still be read as an array
        return given
    if table.schema.pandas_metadata:  # which has the index, and the order of each factor's levels
        return table.to_pandas()
    columns = dict(enumerate(map(_series, table.columns)))
    return pd.DataFrame(columns).set_axis(table.column_names, axis=1)


def _series(chunks: Any) -> pd.Series:
    """Convert an Arrow column to a pandas Series.

    A factor's levels are sorted, unless it is an ordered one.
    """
    import pyarrow as pa

    if pa.types.is_decimal(chunks.type):
        chunks = chunks.cast(pa.float64(), safe=False)
    if not pa.types.is_dictionary(chunks.type):
        return chunks.to_pandas(date_as_object=False)
    # Unordered levels stand in the order in which the library first met them.
    levels = (level for chunk in chunks.chunks for level in chunk.dictionary.to_pylist())
    order = [level for level in dict.fromkeys(levels) if level is not None]
    cells = chunks.to_pylist()
    return pd.Series(pd.Categorical(cells, order if chunks.type.ordered else sorted(order)))


def encode_frame(frame: pd.DataFrame, y: Any, per_row: Mapping[str, Any], **roles: Any) -> Dataset:
    """Turn the covariates in `frame` and the response y into a `Dataset` to be fitted.

    `per_row` maps a role such as 'groups' to its values, or to the name of a column of the frame.
    `roles` holds the other fields of `Roles`, such as `family`.
    """
    given = {role: values for role, values in {"y": y, **per_row}.items() if values is not None}
    # A name stands for a column of X, which a search or a Pipeline then carries along.
    named = {role: given.pop(role) for role in per_row if isinstance(given.get(role), str)}
    names = {role: str(getattr(values, "name", None) or role) for role, values in given.items()}
    # X may hold the very column that is also given as the groups, or as the exposure.
    taken = [*map(fold, frame.columns)]
    for role, name in names.items():
        names[role] = f"{name} ({role})" if fold(name) in taken else name
        taken.append(fold(names[role]))
    table = _table(frame, {names[role]: given[role] for role in given})
    response, taken_at = names.pop("y"), [*map(table.position, named.values())]
    others = [name for at, name in enumerate(frame.columns) if at not in taken_at]
    roles = {"covariates": others, **names, **named} | {
        role: _names(value) if role in _LISTS else value
        for role, value in roles.items()
        if value is not None
    }
    return build_dataset(table, Roles(response, **roles))


def match_frame(
    frame: pd.DataFrame, y: Any, encoding: Encoding, per_row: Mapping[str, Any]
) -> Samples:
    """Turn new rows into `Samples`, coded as the fitted data were.

    No row is dropped: one that cannot be coded raises an error. y may be None. `per_row` maps a
    role such as 'exposure' to its values, or to the name of a column of the frame.
    """
    columns = {} if y is None else {encoding.response: y}
    for role, values in per_row.items():
        name = getattr(encoding, role)
        if values is not None and not name:
            raise TypeError(f"The model was fitted without '{role}'.")
        if isinstance(values, str):
            values = frame.iloc[:, table_from_frame(frame).position(values)]
        if values is not None:
            columns[name] = values
        elif name and role == FAMILIES[encoding.family].size and not has_column(frame, name):
            raise TypeError(
                f"The model was fitted with '{role}', so give {role}= here too. For a search or "
                f"a scorer, make it a column of X, and give `fit` its name: {role}='name'."
            )
    dataset = match_dataset(_table(frame, columns), encoding)
    if y is not None and not encoding.groups and np.any(pd.isna(y)):
        raise InputError("y has missing values (NaN). Fill them in, or drop their rows.")
    return dataset.as_sample()


def has_column(frame: pd.DataFrame, name: str) -> bool:
    """Tell whether the frame has a column of this name, ignoring letter case and spacing."""
    return fold(name) in map(fold, frame.columns)


def _names(given: Any) -> list[str]:
    """Return one or several column names as a list, with a position such as 2 written 'x2'."""
    listed = np.atleast_1d(np.array(given, dtype=object))
    return [f"x{each}" if isinstance(each, int | np.integer) else str(each) for each in listed]


def _table(frame: pd.DataFrame, columns: Mapping[Any, Any]) -> Table:
    """Return the frame as a `Table`, with the named `columns` added to it.

    A column given as one number has that value in every row.
    """
    frame = frame.reset_index(drop=True)
    for name, values in columns.items():
        if np.ndim(values) and np.size(values) != len(frame):
            raise InputError(f"'{name}' has {np.size(values):,} values for {len(frame):,} rows.")
        is_series = isinstance(values, pd.Series)
        frame[name] = values.array if is_series else np.squeeze(values)[()]
    return table_from_frame(frame)
