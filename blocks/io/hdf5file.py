"""HDF5 files, which MATLAB's version 7.3 files are too. No other file is ever opened."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError
from flowpas.errors import shorten

from .names import signal_order
from .stored import NUMBER_KINDS, Stored, TimeAxis, complex_of, piece_items, unreadable
from .variables import MAX_VARIABLES, Group, Node, is_wanted, too_many

#: A chunk is unpacked whole. This bounds those that one instant touches.
MAX_CHUNK_BYTES = 1 << 29

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_MATLAB_GROUPS = ("#refs#", "#subsystem#")


@contextmanager
def hdf5_variables(path: Path) -> Iterator[Node]:
    with _opened(path) as file:
        yield _Object(path, file)


@contextmanager
def _opened(path: Path, **options: Any) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", **options) as file:
            yield file
    except GraphError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
        raise unreadable(
            path,
            "it is damaged, cut short, open in another program or packed by a plugin. Save it "
            f"again. HDF5 says {shorten(str(error), 150)}.",
        ) from None


class _Unread(Node):
    def __init__(self, kind: str) -> None:
        self.kind = kind


class _Object(Node):
    """A group or a dataset."""

    def __init__(self, path: Path, item: Any) -> None:
        self._path, self._item = path, item
        self._matlab_class = _matlab_class(item)
        self._holds_references = False
        if not isinstance(item, h5py.Dataset):
            return
        # Before anything else: to give even its shape, a virtual dataset opens its sources.
        if item.is_virtual or item.external:
            self.kind = "stored in other files, which are not opened. Save it within this one"
            return
        self._holds_references = h5py.check_ref_dtype(item.dtype) is h5py.Reference
        is_matlab_other = self._matlab_class and (
            not self._matlab_class.startswith(_MATLAB_NUMBERS) or "MATLAB_empty" in item.attrs
        )
        if item.shape is not None and not is_matlab_other:
            self.shape = _shape_of_numbers(item, is_reversed=bool(self._matlab_class))

    def members(self) -> dict[str, Node]:
        return self._members

    def attributes(self) -> dict[str, float]:
        numbers = {}
        for name in self._item.attrs:
            if isinstance(name, str) and is_wanted(name):
                attribute = self._item.attrs.get_id(name)
                if attribute.dtype.kind in "iuf" and attribute.shape in ((), (1,), (1, 1)):
                    numbers[name] = float(np.ravel(self._item.attrs[name])[0])
        return numbers

    def open(self) -> Stored:
        return _Dataset(self._path, self._item, self.shape or (1,), bool(self._matlab_class))

    @cached_property
    def _members(self) -> dict[str, Node]:
        item = self._item
        is_group = isinstance(item, h5py.Group) and "MATLAB_sparse" not in item.attrs
        if not (is_group or self._holds_references):
            return {}
        if (len(item) if is_group else item.size) > MAX_VARIABLES:
            raise too_many(self._path)
        if not is_group:
            _chunk_bytes(self._path, item)
            # Stored transposed, so that this order is MATLAB's own.
            targets = [self._target(reference) for reference in np.ravel(item[()])]
            return {str(index + 1): target for index, target in enumerate(targets)}
        names = [name for name in item if isinstance(name, str)]
        members = {name: self._linked(name) for name in names if name not in _MATLAB_GROUPS}
        is_struct_array = self._matlab_class == "struct" and all(
            isinstance(field, _Object) and field._holds_references and not field._matlab_class
            for field in members.values()
        )
        return _by_item(members) if is_struct_array else members

    def _linked(self, name: str) -> Node:
        link = self._item.get(name, getlink=True)
        if isinstance(link, h5py.HardLink):
            return _Object(self._path, self._item[name])
        # A soft link's path may lead through an external one.
        if isinstance(link, h5py.SoftLink):
            return _Unread(f"a link, which is not followed. Name its target, {shorten(link.path)}")
        return _Unread("a link to another file, which is not opened. Give that file")

    def _target(self, reference: Any) -> Node:
        return _Object(self._path, self._item.file[reference]) if reference else Node()


class _Dataset(Stored):
    def __init__(self, path: Path, dataset: Any, shape: tuple[int, ...], is_reversed: bool) -> None:
        self._path, self._reference, self._is_reversed = path, dataset.ref, is_reversed
        self._parts = _complex_fields(dataset.dtype)
        self._is_table = bool(dataset.dtype.names) and not self._parts
        if self._is_table:
            self.headers, self.time_axis = (dataset.dtype.names,), "first"
        self.memory = _chunk_bytes(path, dataset)
        if _is_unfinished(dataset):
            cause = f"{shorten(dataset.name)} was never written to its end. Save it again."
            raise unreadable(path, cause)
        super().__init__(shape, dataset.dtype.kind == "c" or bool(self._parts))

    def pieces(self, time_axis: TimeAxis) -> Iterator[NDArray[Any]]:
        columns = self.width(time_axis)
        size = piece_items(columns)
        is_first = (time_axis == "first") != self._is_reversed
        # With room for the chunks in use, each is unpacked once and not for every piece.
        with _opened(self._path, rdcc_nbytes=self.memory + (1 << 20)) as file:
            dataset = file[self._reference]
            for start in range(0, self.items(time_axis), size):
                span = slice(start, start + size)
                place = (span, ...) if is_first else (..., span)
                array = self._numbers(np.atleast_1d(dataset[place if dataset.shape else ()]))
                array = np.moveaxis(array, 0, -1) if time_axis == "first" else array
                yield array.reshape(columns, -1)

    def _numbers(self, array: NDArray[Any]) -> NDArray[Any]:
        if self._is_table:
            return np.stack([array[name] for name in self.headers[0]], axis=-1)
        if self._parts:
            array = complex_of(array[self._parts[0]], array[self._parts[1]])
        return array.T if self._is_reversed else array


def _matlab_class(item: Any) -> str:
    if "MATLAB_class" not in item.attrs:
        return ""
    name = item.attrs["MATLAB_class"]
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _by_item(fields: dict[str, Node]) -> dict[str, Node]:
    """MATLAB stores a struct array as a list for each field."""
    items: dict[str, dict[str, Node]] = {}
    for name, field in fields.items():
        for index, value in field.members().items():
            items.setdefault(index, {})[name] = value
    return {index: Group(members) for index, members in items.items()}


def _complex_fields(dtype: np.dtype[Any]) -> list[str]:
    """The names of the real and the imaginary part, if a compound is a complex number."""
    names = dtype.names or ()
    order = [0, 1] if names == ("r", "i") else signal_order(names, is_complex=False)
    return [names[index] for index in order] if order and len(names) == 2 else []


def _shape_of_numbers(dataset: Any, is_reversed: bool) -> tuple[int, ...] | None:
    dtype, shape = dataset.dtype, dataset.shape[:: -1 if is_reversed else 1]
    if not dtype.names:
        return shape if dtype.kind in NUMBER_KINDS else None
    if any(dtype[name].kind not in "buif" for name in dtype.names):
        return None
    if _complex_fields(dtype):
        return shape
    return (shape[0], len(dtype.names)) if len(shape) == 1 and not is_reversed else None


def _chunk_counts(dataset: Any) -> list[int]:
    return [-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)]


def _is_unfinished(dataset: Any) -> bool:
    """Parts that were never written would read as zeros, of which a small file can hold any."""
    if dataset.chunks:
        return bool(dataset.id.get_num_chunks() < math.prod(_chunk_counts(dataset)))
    return bool(dataset.size and not dataset.id.get_storage_size())


def _chunk_bytes(path: Path, dataset: Any) -> int:
    """The bytes of the chunks that lie side by side, across the longest axis."""
    if not dataset.chunks:
        return 0
    counts = _chunk_counts(dataset)
    del counts[int(np.argmax(dataset.shape))]
    size = math.prod(counts) * math.prod(dataset.chunks) * int(dataset.dtype.itemsize)
    if size > MAX_CHUNK_BYTES:
        raise unreadable(
            path,
            f"the chunks of {shorten(dataset.name)} take {size:,} bytes at once, and the limit is "
            f"{MAX_CHUNK_BYTES:,}. Save it in shorter chunks.",
        )
    return size
