"""CQDB, the table of numbered strings in a CRFsuite model.

All numbers are 32 bits, little-endian, and offsets count from the table's first byte:

    header     "CQDB", size, flags, a mark of the byte order, and the index's length and offset
    directory  the offset and the length of each of 256 hash tables
    records    for each string its number, its size, and its bytes with a closing NUL
    tables     a hash and a record's offset in each slot; half the slots are empty
    index      the offset of each number's record
"""

import itertools
import struct
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint32]

_HEADER, _RECORD = struct.Struct("<4s5I"), struct.Struct("<2I")
_NAME, _BYTE_ORDER, _TABLES = b"CQDB", 0x62445371, 256
_FIRST_RECORD = _HEADER.size + 8 * _TABLES
_BLOCK = 12  # The bytes that the hash takes in at a time.


def read(data: bytes, start: int, count: int) -> list[bytes]:
    """The strings in order of number. Raises ValueError or struct.error if they are not whole.

    Records are read one after another, so no damaged offset can make them outgrow the file.
    """
    name, size, _, order, *_ = _HEADER.unpack_from(data, start)
    if (name, order) != (_NAME, _BYTE_ORDER) or start + size > len(data):
        raise ValueError("a table of names has a wrong header")
    strings, at = {}, start + _FIRST_RECORD
    for _ in range(count):
        number, length = _RECORD.unpack_from(data, at)
        first, at = at + _RECORD.size, at + _RECORD.size + length
        if at > start + size or data.find(b"\0", first, at) != at - 1:
            raise ValueError("a name has a wrong size")
        if number >= count or number in strings:
            raise ValueError("a name has a wrong number")
        strings[number] = data[first : at - 1]
    return [strings[number] for number in range(count)]


def write(strings: Sequence[bytes]) -> bytes:
    """The strings must differ, and have no NUL."""
    keys = [string + b"\0" for string in strings]
    records = [_RECORD.pack(number, len(key)) + key for number, key in enumerate(keys)]
    *offsets, end = itertools.accumulate(map(len, records), initial=_FIRST_RECORD)
    members: list[list[tuple[int, int]]] = [[] for _ in range(_TABLES)]
    for code, offset in zip(hashes(keys).tolist(), offsets, strict=True):
        members[code % _TABLES].append((code, offset))

    directory, tables = [], []
    for own in members:
        directory.append((end if own else 0, 2 * len(own)))
        tables.append(packed(_slots(own)))
        end += len(tables[-1])
    index = packed(offsets)
    header = _HEADER.pack(_NAME, end + len(index), 0, _BYTE_ORDER, len(keys), end if keys else 0)
    return b"".join([header, packed(directory), *records, *tables, index])


def packed(numbers: object) -> bytes:
    return np.asarray(numbers, "<u4").tobytes()


def _slots(entries: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Open addressing, from the slot that the hash's upper 24 bits name."""
    slots = [(0, 0)] * (2 * len(entries))
    for code, offset in entries:
        at = code // _TABLES % len(slots)
        while slots[at][1]:
            at = (at + 1) % len(slots)
        slots[at] = code, offset
    return slots


def hashes(keys: Sequence[bytes]) -> Words:
    """Bob Jenkins's lookup3, with the seed 0, of keys that are not empty.

    >>> hex(hashes([b"Four score and seven years ago"])[0])
    '0x17770551'
    """
    lengths = np.fromiter(map(len, keys), np.int64, len(keys))
    blocks, result = -(-lengths // _BLOCK), np.empty(len(keys), np.uint32)
    for count in np.unique(blocks).tolist():
        own = np.flatnonzero(blocks == count)
        padded = b"".join(keys[k].ljust(count * _BLOCK, b"\0") for k in own.tolist())
        words = np.frombuffer(padded, "<u4").reshape(len(own), count, 3).transpose(1, 2, 0)
        state = (0xDEADBEEF + lengths[own]).astype(np.uint32) + words[0]
        for block in words[1:]:
            state = _mixed(*state) + block
        result[own] = _finished(*state)
    return result


def _mixed(a: Words, b: Words, c: Words) -> Words:
    for bits in (4, 6, 8, 16, 19, 4):
        a, b, c = b, c + b, (a - c) ^ _rotated(c, bits)
    return np.stack([a, b, c])


def _finished(a: Words, b: Words, c: Words) -> Words:
    for bits in (14, 11, 25, 16, 4, 14, 24):
        a, b, c = b, (c ^ b) - _rotated(b, bits), a
    return b


def _rotated(words: Words, bits: int) -> Words:
    return words << np.uint32(bits) | words >> np.uint32(32 - bits)
