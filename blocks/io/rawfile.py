"""Files of bare binary numbers, which only the user can describe."""

import re
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from flowpas import GraphError
from flowpas.errors import shorten

from .stored import Mapped, Stored, TimeAxis, unreadable

_SIGMF_TYPE = re.compile(r"([cr])(?:([iu]8)(?:_[lb]e)?|(f32|f64|[iu]16|[iu]32)(?:_([lb])e)?)")
_NAMES = re.compile(r"u?int(8|16|32|64)|float(16|32|64)|complex(64|128)|single|double")
# numpy's codes count bytes. Without their mark of order, i8 could be taken for int8.
_CODES = re.compile(r"[<>|]([iu][1248]|f[248]|c8|c16)")


class Raw(NamedTuple):
    """What the user has said of a raw file."""

    dtype: str | None
    byte_order: str | None
    raw_columns: int | None
    header_bytes: int


def sigmf_dtype(name: str, default_order: str = "") -> np.dtype[Any] | None:
    """The type that SigMF calls cf32_le, ru8 or the like. A complex one has two fields."""
    if not (match := _SIGMF_TYPE.fullmatch(name)):
        return None
    code = match[2] or match[3]
    order = "|" if match[2] else {"l": "<", "b": ">"}.get(match[4], default_order)
    if not order:
        return None
    part = np.dtype(f"{order}{code[0]}{int(code[1:]) // 8}")
    return np.dtype([("real", part), ("imag", part)]) if match[1] == "c" else part


def raw_dtype(name: str, byte_order: str | None) -> np.dtype[Any]:
    name = name.lower()
    order: Literal["<", ">"] = ">" if byte_order == "big" else "<"
    dtype = sigmf_dtype(name, order)
    if _NAMES.fullmatch(name):
        dtype = np.dtype(name).newbyteorder(order)
    elif _CODES.fullmatch(name):
        dtype = np.dtype(name)
    if dtype is None:
        raise GraphError(
            f"does not know the dtype {shorten(name)}. Give one such as int8, uint8, int16, "
            "float32 or complex64, or one of SigMF's, such as ci16_le.",
            param="dtype",
        )
    if byte_order and dtype != dtype.newbyteorder(order):
        message = f"is given the dtype {name}, which is not {byte_order}-endian. Leave one out."
        raise GraphError(message, param="byte_order")
    return dtype


def whole_rows(path: Path, size: int, dtype: np.dtype[Any], columns: int, cure: str) -> int:
    row_bytes = columns * dtype.itemsize
    if size <= 0 or size % row_bytes:
        raise unreadable(
            path,
            f"its {max(size, 0):,} bytes of data are no whole number of samples of {row_bytes} "
            f"bytes. {cure}",
        )
    return size // row_bytes


def open_raw(
    path: Path, dtype: np.dtype[Any], columns: int, header_bytes: int, time_axis: TimeAxis | None
) -> Stored:
    cure = "Check `dtype`, `raw_columns` and `header_bytes`."
    rows = whole_rows(path, path.stat().st_size - header_bytes, dtype, columns, cure)
    stored = Mapped(path, header_bytes, dtype, (rows, columns), is_fortran=time_axis == "last")
    stored.time_axis = "first"
    return stored
