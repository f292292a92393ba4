"""Data frames of any library, read and written through narwhals."""

from __future__ import annotations

from collections import Counter
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from sics._errors import InputError
from sics._runtime.extras import import_extra
from sics._typing import Floats, Table

_NO_NUMBERS = np.zeros(0, dtype=str)


def is_chunked(X: Table) -> bool:
    """Whether `X` is a Dask array or frame."""
    return (
        any(kind.__module__.startswith(("dask.", "dask_")) for kind in type(X).__mro__)
        and hasattr(X, "to_delayed")
        and hasattr(X, "ndim")
    )


def is_anndata(X: Table) -> bool:
    return any(kind.__name__ == "AnnData" for kind in type(X).__mro__)


def as_frame(X: Table, name: str = "X") -> Any:
    """`X` as an eager narwhals frame, or `None` if it is no frame."""
    if isinstance(X, np.ndarray):
        return None
    if isinstance(X, nw.DataFrame):
        return X
    labels = list(X.columns) if nw.dependencies.is_pandas_like_dataframe(X) else []
    if nw.dependencies.is_pyarrow_table(X):
        labels = X.column_names
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        if any(isinstance(label, str) for label in repeated):
            raise InputError(f"{name} has duplicate column names: {repeated}. Rename them.")
        X = X.set_axis(range(len(labels)), axis=1)
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        return frame.collect()
    return frame if isinstance(frame, nw.DataFrame) else None


def has_mixed_names(X: Table) -> bool:
    is_labelled = is_chunked(X) or nw.dependencies.is_pandas_like_dataframe(X)
    labels = getattr(X, "columns", []) if is_labelled else []
    return len({isinstance(label, str) for label in labels}) > 1


def plain_array(frame: Any) -> Any:
    """The cells of a pandas frame that holds floats of one NumPy type, which takes no work for each
    column, and mostly no copy."""
    native = frame.to_native()
    kinds = set(native.dtypes) if nw.dependencies.is_pandas_dataframe(native) else ()
    is_plain = len(kinds) == 1 and all(isinstance(k, np.dtype) and k.kind == "f" for k in kinds)
    return native.to_numpy() if is_plain else None


def cells_of(series: Any) -> Any:
    """A column as a NumPy array, in which a missing number is NaN."""
    native, dtype = series.to_native(), series.dtype
    if nw.dependencies.is_pyarrow_chunked_array(native):
        return _arrow_cells(native)
    if hasattr(getattr(native, "dtype", None), "pyarrow_dtype"):
        return _arrow_cells(native.array.__arrow_array__())
    if dtype.is_numeric() or dtype == nw.Boolean:
        if series.null_count() or dtype.is_decimal() or dtype in (nw.Int128, nw.UInt128):
            series = series.cast(nw.Float64)
        return series.to_numpy()
    if dtype.is_temporal() or dtype.is_nested() or dtype == nw.String:
        return _NO_NUMBERS
    return np.asarray(series.to_numpy())


def _arrow_cells(column: Any) -> Any:
    """An encoded column is decoded first, as its nulls may lie at either level."""
    pa, compute = import_extra("pyarrow"), import_extra("pyarrow.compute")
    kind, types = column.type, pa.types
    if types.is_dictionary(kind):
        decoded = [chunk.dictionary_decode() for chunk in column.chunks]
        return _arrow_cells(pa.chunked_array(decoded, kind.value_type))
    if isinstance(kind, getattr(pa, "RunEndEncodedType", ())):
        return _arrow_cells(compute.run_end_decode(column))
    if types.is_floating(kind):
        return column.to_numpy()
    tests = (types.is_integer, types.is_boolean, types.is_decimal, types.is_null)
    if any(test(kind) for test in tests):
        return column.cast(pa.float64(), safe=False).to_numpy()
    return np.asarray(column.to_numpy()) if isinstance(kind, pa.BaseExtensionType) else _NO_NUMBERS


def select(X: Table, columns: list[int]) -> Table:
    """By position, since polars reads some names as patterns."""
    frame = as_frame(X)
    if nw.dependencies.is_pandas_like_dataframe(native := frame.to_native()):
        return native.iloc[:, columns]
    chosen = {frame.columns[j]: frame.get_column(frame.columns[j]) for j in columns}
    return nw.from_dict(chosen, backend=frame.implementation).to_native()


def result_type(X: Table) -> type:
    """The type of results that have a row for each of `X`: float32 if all its columns are."""
    if hasattr(X, "iloc"):
        types = set(np.ravel(X.dtypes))
    elif isinstance(frame := nw.from_native(X, pass_through=True), nw.DataFrame | nw.LazyFrame):
        types = set(frame.collect_schema().values())
    else:
        types = {getattr(getattr(X, "dtype", None), "name", None)}
    return np.float32 if {str(own).lower() for own in types} == {"float32"} else np.float64


def like(X: Table, values: Floats) -> Table:
    """`values` in the container of `X`, with its names and index."""
    if nw.dependencies.is_pandas_like_dataframe(X):
        return type(X)(values, index=X.index, columns=X.columns)
    frame = None if isinstance(X, np.ndarray) else nw.from_native(X, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        return values
    columns = dict(zip(frame.collect_schema().names(), values.T.copy(), strict=True))
    result = nw.from_dict(columns, backend=frame.implementation)
    return (result.lazy() if isinstance(frame, nw.LazyFrame) else result).to_native()
