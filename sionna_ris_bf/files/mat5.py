"""The variables of a MATLAB file of version 5 to 7.2, after MathWorks' "MAT-File Format".

SciPy's reader cannot take its place, even in a process of its own. It reads a struct or a cell
array only whole, so it can neither leave an unrelated field unread nor judge a field's size before
allocating it, and Python can cap a process's memory only on Linux. The tests compare the two.
"""

import math
import os
import struct
import zlib
from dataclasses import dataclass
from functools import cache, partial
from typing import BinaryIO

import numpy as np

from sionna_ris_bf.files.variables import MAX_DEPTH, Variable, cell_of, other, require_few_entries

HEADER_BYTES = 128
_MATRIX = 14
_COMPRESSED = 15
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_STORED |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_CELL = 1
_STRUCT = 2
_CHAR = 4
_SPARSE = 5
_OPAQUE = 17
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))
_COMPLEX = 0x800
_LOGICAL = 0x200
_BLOCK_BYTES = 2**16
_MAX_NAME_BYTES = 2**20


class _Plain:
    """The bytes of one uncompressed variable."""

    def __init__(self, file: BinaryIO, start: int, size: int) -> None:
        self._file = file
        self._start = start
        self._size = size

    def read(self, position: int, count: int) -> bytes | bytearray:
        if position + count > self._size:
            raise EOFError("a variable ends early")
        self._file.seek(self._start + position)
        return self._file.read(count)

    def verify(self) -> None:
        """Uncompressed data has no checksum."""


class _Inflated(_Plain):
    """The bytes of one compressed variable. Reading forwards is cheap; going back starts over."""

    _position = math.inf

    def read(self, position: int, count: int) -> bytearray:
        if position < self._position:
            self._inflater = zlib.decompressobj()
            self._position = 0
            self._used = 0
        data = bytearray()
        while (missing := position + count - int(self._position)) > 0:
            skipping = missing > count
            block = self._inflate(missing - count if skipping else missing)
            if not block:
                raise EOFError("a variable ends early")
            if not skipping:
                data += block
        return data

    def verify(self) -> None:
        """Inflate to the end, where zlib compares the checksum."""
        while self._inflate(_BLOCK_BYTES):
            pass
        if not self._inflater.eof:
            raise EOFError("a compressed variable has no end")

    def _inflate(self, most: int) -> bytes:
        block = b""
        while not block and not self._inflater.eof:
            packed: bytes | bytearray = self._inflater.unconsumed_tail
            if not packed:
                packed = super().read(self._used, min(_BLOCK_BYTES, self._size - self._used))
                self._used += len(packed)
            block = self._inflater.decompress(packed, min(most, 16 * _BLOCK_BYTES))
            if not block and not packed:
                break
        self._position += len(block)
        return block


@dataclass
class _Cursor:
    """Walks over the tagged elements that lie between two positions."""

    source: _Plain
    order: str
    position: int
    end: int

    def fork(self) -> "_Cursor":
        return _Cursor(self.source, self.order, self.position, self.end)

    def _tag(self) -> tuple[int, int, int]:
        """The next element's type, start and size. The cursor moves past the element."""
        (code,) = struct.unpack(self.order + "I", self.source.read(self.position, 4))
        if code >> 16:  # Up to four bytes of data share eight with their tag.
            code, size, start, room = code & 0xFFFF, code >> 16, self.position + 4, 4
        else:
            (size,) = struct.unpack(self.order + "I", self.source.read(self.position + 4, 4))
            start = self.position + 8
            room = size + -size % 8
        self.position = start + room
        if size > room or start + size > self.end:
            raise ValueError("an element is longer than the variable that holds it")
        return code, start, size

    def numbers(self, most: int) -> np.ndarray:
        code, start, size = self._tag()
        if code not in _STORED:
            raise ValueError(f"unknown data type {code}")
        dtype = np.dtype(self.order + _STORED[code])
        if size > most * dtype.itemsize:
            raise ValueError("an array holds more data than its header says")
        return np.frombuffer(self.source.read(start, size), dtype)

    def matrix(self) -> "_Cursor":
        code, start, size = self._tag()
        if code != _MATRIX:
            raise ValueError(f"an element of type {code} stands where an array should")
        return _Cursor(self.source, self.order, start, start + size)


class Reader:
    """Lists a file's variables, and afterwards verifies the checksums of those that were read."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._touched: set[_Plain] = set()
        self._entries = 0

    def list_variables(self) -> dict[str, Variable]:
        """Every variable in the file, by name."""
        file_size = self._file.seek(0, os.SEEK_END)
        whole = _Plain(self._file, 0, file_size)
        order = "<" if whole.read(HEADER_BYTES - 2, 2) == b"IM" else ">"
        variables = {}
        position = HEADER_BYTES
        while position < file_size:
            code, size = struct.unpack(order + "II", whole.read(position, 8))
            if position + 8 + size > file_size:
                raise EOFError("it is shorter than its headers say")
            if code == _COMPRESSED:
                source: _Plain = _Inflated(self._file, position + 8, size)
            else:
                source = _Plain(self._file, position, size + 8)
            name, variable = self._describe(_Cursor(source, order, 0, 2**33).matrix(), 0)
            if name:  # MATLAB keeps the data of objects in a variable without a name.
                variables[name] = variable
            position += 8 + size
        return variables

    def verify(self) -> None:
        """Raise if a variable that was read is damaged."""
        for source in self._touched:
            source.verify()

    def _describe(self, cursor: _Cursor, depth: int) -> tuple[str, Variable]:
        if cursor.position == cursor.end:
            return "", Variable("numbers", (0, 0), lambda: np.zeros((0, 0)))
        flags = int(cursor.numbers(2)[0])
        kind = flags & 0xFF
        shape = () if kind == _OPAQUE else tuple(int(n) for n in cursor.numbers(32))
        name = cursor.numbers(_MAX_NAME_BYTES).tobytes().decode("latin-1")
        if min(shape, default=0) < 0:
            raise ValueError("an array has a negative size")
        if kind in _CLASSES or kind == _SPARSE:
            array = partial(self._array, cursor, flags, shape)
            return name, Variable("numbers", shape, array, is_complex=bool(flags & _COMPLEX))
        if kind == _CHAR:
            return name, Variable("text", shape, partial(self._text, cursor))
        if kind not in (_CELL, _STRUCT) or depth >= MAX_DEPTH:
            return name, other("a MATLAB object" if depth < MAX_DEPTH else "nested too deeply")
        if kind == _CELL:
            read = cache(partial(self._children, cursor, math.prod(shape), depth))
            variable = Variable("cell", shape, read)
        else:
            variable = Variable("struct", shape, cache(partial(self._fields, cursor, shape, depth)))
        if depth:
            variable.read()  # Now, while the compressed stream is passing by.
        return name, variable

    def _children(self, cursor: _Cursor, count: int, depth: int) -> list[Variable]:
        require_few_entries(self._entries + count)
        self._entries += count
        cursor = cursor.fork()
        return [self._describe(cursor.matrix(), depth + 1)[1] for _ in range(count)]

    def _fields(self, cursor: _Cursor, shape: tuple[int, ...], depth: int) -> dict[str, Variable]:
        cursor = cursor.fork()
        width = max(int(cursor.numbers(1)[0]), 1)
        packed = cursor.numbers(_MAX_NAME_BYTES).tobytes().decode("latin-1")
        names = [packed[i : i + width].split("\0")[0] for i in range(0, len(packed), width)]
        values = self._children(cursor, len(names) * math.prod(shape), depth)
        if math.prod(shape) == 1:
            return dict(zip(names, values, strict=True))
        return {name: cell_of(shape, values[i :: len(names)]) for i, name in enumerate(names)}

    def _text(self, cursor: _Cursor) -> str:
        self._touched.add(cursor.source)
        codes = cursor.fork().numbers(_MAX_NAME_BYTES)
        if codes.itemsize == 1:
            return codes.tobytes().decode(errors="replace")
        return "".join(map(chr, codes))

    def _array(self, cursor: _Cursor, flags: int, shape: tuple[int, ...]) -> np.ndarray:
        self._touched.add(cursor.source)
        cursor = cursor.fork()
        count = math.prod(shape)
        sparse = flags & 0xFF == _SPARSE
        if sparse:
            rows = cursor.numbers(count + 1)
            starts = cursor.numbers(shape[1] + 1)
        # MATLAB stores whole numbers in the smallest type that holds them, whatever their class.
        dtype = np.dtype(bool if flags & _LOGICAL else _CLASSES.get(flags & 0xFF, "f8"))
        if flags & _COMPLEX:
            dtype = np.result_type(dtype, np.complex64)
        values = cursor.numbers(count + 1).astype(dtype)
        if flags & _COMPLEX:
            values.imag = cursor.numbers(count + 1).reshape(values.shape)
        if cursor.position < cursor.end:
            raise ValueError("an array holds more data than its header says")
        return densify(shape, values, rows, starts) if sparse else values.reshape(shape, order="F")


def densify(
    shape: tuple[int, ...], values: np.ndarray, rows: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """MATLAB's compressed sparse columns as a full matrix. NumPy checks every index."""
    counts: np.ndarray = np.diff(starts.astype(np.int64))
    if len(counts) != shape[1] or starts[0] or np.any(counts < 0) or starts[-1] > len(values):
        raise ValueError("a sparse matrix has inconsistent columns")
    columns = np.repeat(np.arange(shape[1]), counts)
    dense = np.zeros(shape, values.dtype)
    dense[rows[: len(columns)].astype(np.uint32), columns] = values[: len(columns)]
    return dense
