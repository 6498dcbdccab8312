"""The msgpack file of a graph, as ir_specs/FORMAT.md defines it."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from dataclasses import fields
from fractions import Fraction
from typing import Any, BinaryIO, TypeVar

import msgpack
import numpy as np

from dagc.arrays import Array
from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.files.access import reading, writing
from dagc.ir.header import Header, check_header, describe
from dagc.ir.parts import EDGE_FIELDS, Input, Level, Partitions, PassRecord, Structure
from dagc.native.memory import require_memory

FORMAT = "dagc"
VERSION = 2  # a graph with one value is still written as version 1
_MAGIC = msgpack.packb("format") + msgpack.packb(FORMAT)
_MAX_HEADER = 1 << 20
_DTYPES = ("<u1", "<u2", "<u4")
_PARTITION_FIELDS = tuple(field.name for field in fields(Partitions))
_LOAD_OVERHEAD = 5  # the bytes read, the unpacked arrays, and their 32-bit copies
Made = TypeVar("Made", bound=Structure)
Packed = dict[str, Any]
"""A map of msgpack's."""


def _pack_array(array: Array) -> Packed:
    dtype = next(name for name in _DTYPES if array.max(initial=0) <= np.iinfo(name).max)
    return {"dtype": dtype, "data": array.astype(dtype).tobytes()}


def _unpack_array(packed: Packed) -> Array:
    if packed["dtype"] not in _DTYPES or not isinstance(packed["data"], bytes):
        raise ValueError(f"an array must be binary data of type {', '.join(_DTYPES)}")
    return np.frombuffer(packed["data"], packed["dtype"])


def _pack_level(level: Level) -> Packed:
    packed: Packed = {"width": level.width}
    packed |= {name: _pack_array(getattr(level, name)) for name in EDGE_FIELDS}
    if level.partitions is not None:
        packed["partitions"] = {
            name: _pack_array(getattr(level.partitions, name)) for name in _PARTITION_FIELDS
        }
    if level.labels is not None:
        packed["labels"] = level.labels
    return packed


def _unpack_level(packed: Packed) -> Level:
    parent, child, operand, coefficient = (_unpack_array(packed[name]) for name in EDGE_FIELDS)
    partitions = None
    if "partitions" in packed:
        partitions = Partitions(*(_unpack_array(packed["partitions"][name]) for name in _PARTITION_FIELDS))
    if not isinstance(packed.get("labels", []), list):
        raise ValueError("labels must be a list")
    return Level(packed["width"], parent, child, operand, coefficient, packed.get("labels"), partitions)


def pack_tables(graph: Structure) -> Packed:
    return {
        "coefficients": [number.as_integer_ratio() for number in graph.coefficients],
        "operands": [[[entry, *w.as_integer_ratio()] for entry, w in terms] for terms in graph.operands],
    }


def _pack_body(graph: Structure) -> bytes:
    return msgpack.packb({**pack_tables(graph), "levels": [_pack_level(level) for level in graph.levels]})


def _rational(numerator: object, denominator: object) -> Fraction:
    if type(numerator) is not int or type(denominator) is not int or denominator < 1:
        raise ValueError("a rational must be two integers, the second positive")
    return Fraction(numerator, denominator)


def _unpack_body(header: Header, data: bytes, kind: type[Made]) -> Made:
    body = msgpack.unpackb(data)
    return kind(
        inputs=tuple(Input(spec["name"], spec["shape"], spec["optional"]) for spec in header["inputs"]),
        operands=tuple(tuple((e, _rational(p, q)) for e, p, q in terms) for terms in body["operands"]),
        coefficients=tuple(_rational(p, q) for p, q in body["coefficients"]),
        levels=tuple(_unpack_level(level) for level in body["levels"]),
        algo=header["algo"],
        options=header["options"],
        passes=tuple(PassRecord(step["name"], step["nodes"], step["edges"]) for step in header["passes"]),
        shared_memory=header["shared_memory"],
        output_shape=header["output_shape"],
    )


def content_hash(graph: Structure) -> str:
    """The hash that the header of the graph's file would hold."""
    return hashlib.sha256(_pack_body(graph)).hexdigest()


def save(graph: Structure, path: PathLike) -> None:
    body = _pack_body(graph)
    header = {**describe(graph), "body_bytes": len(body), "hash": hashlib.sha256(body).hexdigest()}
    front = msgpack.Packer().pack_map_header(5) + _MAGIC
    front += b"".join(map(msgpack.packb, ("version", VERSION if graph.output_shape else 1, "header", header)))
    if len(front) > _MAX_HEADER - 100:
        raise DagcError(f"cannot write {path}: the graph's names and options overflow the 1 MiB header")
    front += b"".join(map(msgpack.packb, ("checksum", hashlib.sha256(front).hexdigest(), "body")))
    with writing(path) as file:
        file.write(front)
        file.write(body)


@contextlib.contextmanager
def _opened(path: PathLike) -> Iterator[BinaryIO]:
    """Open a graph's file, and turn whatever its bytes cause into one message that names it."""
    with reading(path) as file:
        try:
            yield file
        except DagcError as error:
            raise DagcError(f"{path}: {error}") from None
        except KeyError as error:
            raise DagcError(f"{path}: the file is malformed: the key {error} is missing") from None
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise DagcError(f"{path}: the file is malformed: {error or type(error).__name__}") from None


def _read_front(file: BinaryIO) -> Header:
    """Read and check all that comes before the body, and leave the file at the body's first byte."""
    front = file.read(_MAX_HEADER)
    if not _MAGIC.startswith(front[1 : 1 + len(_MAGIC)]) or (front and front[0] >> 4 != 8):
        raise DagcError("not a dagc graph; make one with `dagc compile`")
    unpacker = msgpack.Unpacker(max_buffer_size=_MAX_HEADER)
    unpacker.feed(front)

    def expect(key: str) -> None:
        if unpacker.unpack() != key:
            raise DagcError(f"the file is corrupt: the key {key!r} is not where it belongs")

    def value_of(key: str) -> Any:
        expect(key)
        return unpacker.unpack()

    try:
        unpacker.read_map_header()
        value_of("format")
        version = value_of("version")
        if type(version) is not int or version < 1:
            raise DagcError("the file is corrupt: its format version is not a positive number")
        if version > VERSION:
            raise DagcError(
                f"format version {version} is newer than this dagc reads ({VERSION}); upgrade dagc"
            )
        header = value_of("header")
        checksum = hashlib.sha256(front[: unpacker.tell()]).hexdigest()
        if value_of("checksum") != checksum:
            raise DagcError("the file is corrupt: the header does not match its checksum")
        expect("body")
    except msgpack.OutOfData:
        raise DagcError("the file is truncated or corrupt: it ends inside its header") from None
    except (ValueError, TypeError, msgpack.UnpackException):
        raise DagcError("the file is corrupt: its header is not valid msgpack") from None
    check_header(header, version)
    size = os.fstat(file.fileno()).st_size
    expected = unpacker.tell() + header["body_bytes"]
    if size != expected:
        problem = "truncated" if size < expected else "too long"
        raise DagcError(f"the file is {problem}: it has {size:,} bytes, and its header says {expected:,}")
    file.seek(unpacker.tell())
    return header | {"output_shape": header["output_shape"] if version > 1 else []}


def read_header(path: PathLike) -> Header:
    """The checked header of a file, without reading its arrays."""
    with _opened(path) as file:
        return _read_front(file)


def read(path: PathLike, kind: type[Made]) -> Made:
    """``kind`` must verify what it is made of."""
    with _opened(path) as file:
        header = _read_front(file)
        require_memory(_LOAD_OVERHEAD * header["body_bytes"], "loading it", "use a larger machine")
        body = file.read()
        if hashlib.sha256(body).hexdigest() != header["hash"]:
            raise DagcError("the file is corrupt: its content does not match its hash")
        graph = _unpack_body(header, body, kind)
        for key, value in describe(graph).items():
            if not _covers(header[key], value):
                raise DagcError(f"the file is malformed: {key!r} in its header disagrees with its content")
        return graph


def _covers(stored: Any, value: object) -> bool:
    """Equality, except that stored maps may have keys that a later writer added."""
    if isinstance(value, list):
        return len(stored) == len(value) and all(map(_covers, stored, value))
    if isinstance(value, dict):
        return all(_covers(stored[key], item) for key, item in value.items())
    return bool(stored == value)
