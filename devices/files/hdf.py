"""The variables of a MAT 7.3 file. Large arrays stay on disk."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from devices.files.recording import MAX_CLAIMED, check_count, damaged
from devices.files.variables import MAX_DEPTH, MAX_VARIABLES, Stored, Variables

_SMALL = 1 << 16
_FAULTS = (OSError, KeyError, ValueError, TypeError, RuntimeError)


def hdf_variables(path: Path) -> Variables:
    """Arrays by dotted path, with their axes in MATLAB's order."""
    try:
        with h5py.File(path, "r") as file:
            walk = _Walk(path, file)
            walk.visit("", file)
    except _FAULTS as error:
        raise damaged(path, "MAT 7.3", error) from None
    return walk.variables


class _Walk:
    """Follows groups and references, but no link that leaves the file."""

    def __init__(self, path: Path, file: Any) -> None:
        self.variables: Variables = {}
        self._path, self._file, self._visits = path, file, 0

    def visit(self, name: str, node: Any) -> None:
        self._visits += 1
        check_count(self._path, self._visits, MAX_VARIABLES, "variables")
        check_count(self._path, name.count("."), MAX_DEPTH, "levels of nesting")
        if isinstance(node, h5py.Group):
            for key in node:
                if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                    self.visit(f"{name}.{key}".lstrip("."), node[key])
        elif (
            isinstance(node, h5py.Dataset)
            and node.shape is not None
            and not (node.external or node.is_virtual)
        ):
            check_count(
                self._path, math.prod(node.shape) * node.dtype.itemsize, MAX_CLAIMED, f"bytes in {name!r}"
            )
            self._dataset(name, node)

    def _dataset(self, name: str, node: Any) -> None:
        kind = node.attrs.get("MATLAB_class", b"")
        if node.attrs.get("MATLAB_empty") or "MATLAB_object_decode" in node.attrs:
            return
        if h5py.check_ref_dtype(node.dtype):
            check_count(self._path, node.size, MAX_VARIABLES, "cells")
            self._cells(name, [self._file[reference] for reference in node[()].ravel()], bool(kind))
        elif kind in (b"char", "char"):
            if node.size <= _SMALL:
                self.variables[name] = _texts(node)
        elif node.dtype.kind in "biuf":
            stored = Stored(node.shape[::-1], partial(_fetch, self._path, node.name))
            self.variables[name] = np.asarray(node[()]).T if node.size <= _SMALL else stored

    def _cells(self, name: str, items: list[Any], is_cell: bool) -> None:
        """A cell array, or one field of a struct array."""
        kinds = [item.attrs.get("MATLAB_class") for item in items]
        if len(items) > 1 and all(kind in (b"char", "char") for kind in kinds):
            self.variables[name] = [_texts(item)[0] for item in items]
            if is_cell:
                return
        scope, _, field = name.rpartition(".")
        for number, item in enumerate(items, 1):
            numbered = f"{name}.{number}" if is_cell else f"{scope}.{number}.{field}"
            self.visit(name if len(items) == 1 else numbered, item)


def _texts(node: Any) -> list[str]:
    if node.attrs.get("MATLAB_empty") or not 0 < node.size <= _SMALL:
        return [""]
    rows = np.atleast_2d(node[()].T).astype("<u2")
    return [row.tobytes().decode("utf-16-le", "replace").strip() for row in rows]


def _fetch(path: Path, name: str, part: tuple[slice, ...]) -> NDArray[Any]:
    try:
        with h5py.File(path, "r") as file:
            return np.asarray(file[name][part[::-1]]).T
    except _FAULTS as error:
        raise damaged(path, "MAT 7.3", error) from None
