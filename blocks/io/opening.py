"""From a loader's `data` to one stored array: each file by its format, and lists side by side."""

import dataclasses
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError
from flowpas.errors import shorten

from . import sigmf
from .clock import ticks_evenly
from .csvfile import CsvFile
from .dialect import DECIMALS, DELIMITERS
from .layout import Wanted, header_order
from .matfile import mat_variables
from .names import signal_order
from .npzfile import npz_variables
from .rawfile import Raw, open_raw, raw_dtype
from .stored import MAX_COLUMNS, InMemory, Stored, Warn, open_npy, require_file, unreadable
from .tables import Joined, Table, clear_axis, without_clocks
from .variables import Chooser, Node

_HDF5 = (".h5", ".hdf5", ".hdf", ".he5")
_SIGMF = (sigmf.META, sigmf.DATA, sigmf.ARCHIVE)
_DESCRIBED = (".npy", ".npz", ".mat", *_HDF5, *_SIGMF)
_FOREIGN = (".xlsx", ".xls", ".ods", ".pkl", ".pickle", ".zip", ".gz", ".sigmf-collection")
_BINARY = (".bin", ".raw", ".iq", ".cfile", ".trc", ".wfm", ".isf")
NOT_TEXT = (*_DESCRIBED, *_FOREIGN)

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_BANNER_BYTES = 512


class Text(NamedTuple):
    """What the user has said of a CSV file."""

    delimiter: str | None
    decimal: str | None
    skip_lines: int | None


@dataclass
class Opener:
    wanted: Wanted
    variables: list[str]
    columns: list[int | str]
    text: Text
    raw: Raw
    warn: Warn
    #: The files that were read without being named.
    companions: list[Path] = field(default_factory=list)

    def open(self, data: list[Path] | NDArray[Any]) -> tuple[Stored, Wanted]:
        """The array, and what is left to be done to lay it out."""
        for name, value in self.raw._asdict().items():
            if value and (not self.raw.dtype or isinstance(data, np.ndarray)):
                message = f"takes `{name}` only for a raw binary file, with its `dtype`."
                raise GraphError(message, param=name)
        if isinstance(data, np.ndarray):
            self._refuse_variables()
            stored: Stored = InMemory(data)
        elif len(data) == 1:
            stored = self._file(data[0], 1)
        elif 1 < len(data) <= MAX_COLUMNS:
            return self._files(data), self.wanted
        else:
            message = f"needs from 1 to {MAX_COLUMNS:,} files, not {len(data):,}."
            raise GraphError(message, param="data")
        columns = self._column_numbers(stored)
        stored = self._clocks_aside(stored, columns)
        return stored, dataclasses.replace(self.wanted, columns=columns or None)

    def _files(self, paths: list[Path]) -> Stored:
        parts = []
        for path in paths:
            stored = self._file(path, len(paths))
            parts.append(self._table(path.name, stored, self._column_numbers(stored)))
        return self._join([path.name for path in paths], parts, "data")

    def _file(self, path: Path, listed: int) -> Stored:
        try:
            require_file(path)
            if tree := self._tree(path):
                return self._variables(path, tree)
            self._refuse_variables()
            return self._single_array(path, listed)
        except OSError as error:
            raise unreadable(path, f"{error.strerror}.") from None

    def _tree(self, path: Path) -> AbstractContextManager[Node] | None:
        suffix = path.suffix.lower()
        if self.raw.dtype:
            if suffix in _DESCRIBED:
                message = f"needs no `dtype` for '{path.name}', which describes itself."
                raise GraphError(message, param="dtype")
            return None
        with path.open("rb") as file:
            start = file.read(_MATLAB_BANNER_BYTES + len(_HDF5_SIGNATURE))
        is_hdf5 = start.startswith((_HDF5_SIGNATURE, b"MATLAB 7.3"))
        if suffix in _HDF5 or is_hdf5 or start[_MATLAB_BANNER_BYTES:] == _HDF5_SIGNATURE:
            from .hdf5file import hdf5_variables  # h5py is slow to import

            return hdf5_variables(path)
        if suffix == ".mat":
            return mat_variables(path)
        return npz_variables(path) if suffix == ".npz" else None

    def _single_array(self, path: Path, listed: int) -> Stored:
        suffix = path.suffix.lower()
        if suffix in _FOREIGN:
            cause = f"{suffix} is not supported. Give CSV, .npy, .npz, .mat, HDF5 or SigMF files."
            raise unreadable(path, cause)
        if self.raw.dtype:
            dtype = raw_dtype(self.raw.dtype, self.raw.byte_order)
            columns = self.raw.raw_columns or self._raw_columns(dtype.kind in "cV", listed)
            return open_raw(path, dtype, columns, self.raw.header_bytes, self.wanted.time_axis)
        if suffix == ".npy":
            return open_npy(path)
        if suffix in _SIGMF:
            recording = sigmf.Recording(path, self.warn)
            self.companions += [file for file in recording.files if file != path]
            return recording
        # Bits have no decimals, so a comma between them parts two cells.
        decimal = DECIMALS.get(self.text.decimal or ("" if self.wanted.is_signal else "point"))
        delimiter = DELIMITERS.get(self.text.delimiter or "")
        try:
            return CsvFile(path, self.columns, delimiter, decimal, self.text.skip_lines)
        except GraphError:
            if suffix not in _BINARY:
                raise
        raise unreadable(path, "it is no table. For raw binary, give `dtype` and `header_bytes`.")

    def _raw_columns(self, is_complex: bool, files: int) -> int:
        """The columns of each raw file, from the lanes that are wanted of them all."""
        wanted = self.wanted
        parts = 2 if wanted.is_signal and not is_complex else 1
        columns = max(1, (wanted.channels or 1) * (wanted.polarizations or 1) * parts // files)
        if wanted.is_signal and not wanted.polarizations and files == 1:
            self.warn(
                "takes its raw file for one polarization. Give `polarizations` or `raw_columns` "
                "to confirm or change that."
            )
        return columns

    def _refuse_variables(self) -> None:
        if self.variables:
            message = "has variables only in .mat, HDF5 and .npz files. Choose with `columns`."
            raise GraphError(message, param="variable")

    def _variables(self, path: Path, tree: AbstractContextManager[Node]) -> Stored:
        with tree as root:
            arrays = Chooser(path, root, self.wanted.is_signal, self.warn).arrays(self.variables)
        for name, stored in arrays:
            if stored.segments > 1 and not self.columns:
                raise unreadable(
                    path,
                    f"{shorten(name)} holds {stored.segments:,} segments, as 'NumSegments' says, "
                    "which are separate captures. Save one, or take its column with `columns`.",
                )
        if len(arrays) == 1:
            return arrays[0][1]
        parts = [self._table(name, stored, []) for name, stored in arrays]
        return self._join([name for name, _ in arrays], parts, "variable")

    def _column_numbers(self, stored: Stored) -> list[int]:
        if isinstance(stored, CsvFile):
            return list(range(len(self.columns)))
        names = stored.headers[0] if stored.headers else ()
        if any(isinstance(column, str) and column not in names for column in self.columns):
            known = f"the columns {', '.join(names)}" if names else "no names for its columns"
            raise GraphError(f"has {known}. Give their numbers, from 0.", param="columns")
        return [names.index(one) if isinstance(one, str) else one for one in self.columns]

    def _clocks_aside(self, stored: Stored, chosen: list[int]) -> Stored:
        """Without its clocks, or if columns are chosen, with a warning if one of those is."""
        axis = clear_axis(stored, self.wanted.time_axis)
        if axis is None or not stored.size:
            return stored
        if not chosen:
            return without_clocks(stored, axis, self.warn)
        if max(chosen) < stored.width(axis) <= MAX_COLUMNS:
            head = next(stored.pieces(axis))
            for given, column in zip(self.columns, chosen, strict=True):
                if ticks_evenly(head[column]):
                    self.warn(f"takes column {given} for a signal, though it rises like a clock.")
        return stored

    def _table(self, name: str, stored: Stored, chosen: list[int]) -> Stored:
        """One of several arrays, with its columns in the order of the lanes."""
        if not stored.size:
            raise GraphError(f"gets no data from '{name}'.", param="data")
        stored = self._clocks_aside(stored, chosen)
        axis = clear_axis(stored, self.wanted.time_axis)
        if axis is None or stored.width(axis) > MAX_COLUMNS:
            raise GraphError(
                f"cannot tell which axis of '{name}', of shape {stored.shape}, is time. "
                "Set `time_axis` to first or last.",
                param="data",
            )
        count = stored.width(axis)
        if chosen and max(chosen) >= count:
            raise GraphError(
                f"finds only {count} column(s) in '{name}'. With a list of files, `columns` "
                "chooses from each.",
                param="columns",
            )
        columns = chosen or (header_order(stored) if self.wanted.is_signal else None)
        return Table(stored, axis, columns or range(count))

    def _join(self, names: list[str], parts: list[Stored], param: str) -> Stored:
        joined = Joined(names, parts, param)
        if not self.wanted.is_signal:
            return joined
        stems = [Path(name).stem for name in names] if param == "data" else names
        is_lane_each = joined.is_complex or joined.shape[1] == 2 * len(parts)
        order = signal_order(stems, is_lane_each)
        if order and order != sorted(order) and not self.columns:
            meant = ", ".join(names[index] for index in order)
            self.warn(f"takes `{param}` in its given order, though the names suggest [{meant}].")
        if joined.is_complex and not all(part.is_complex for part in parts):
            real = next(n for n, part in zip(names, parts, strict=True) if not part.is_complex)
            self.warn(f"joins the real '{real}' to complex numbers, and takes its Q for 0.")
        return joined
