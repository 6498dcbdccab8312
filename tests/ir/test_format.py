import hashlib
import json
import pickle
import struct
import tracemalloc
from fractions import Fraction

import jsonschema
import msgpack
import numpy as np
import pytest

import dagc
from dagc.check.summary import summarise
from dagc.ir.codec import content_hash, read_header
from tests.common import ROOT, compiled, exact, random_inputs

GOLDEN = ROOT / "ir_specs/golden-v1.msgpack"
CASE = json.loads((ROOT / "ir_specs/golden-v1.json").read_text())


VERSIONS = pytest.mark.parametrize("version", [1, 2])


def golden(version):
    path = ROOT / f"ir_specs/golden-v{version}.msgpack"
    return path, json.loads(path.with_suffix(".json").read_text())


@VERSIONS
def test_the_golden_file_read_by_its_specification_alone(version):
    path, case = golden(version)
    data = path.read_bytes()
    file = msgpack.unpackb(data)
    header, body = file["header"], file["body"]
    assert list(file) == ["format", "version", "header", "checksum", "body"]
    assert (file["format"], file["version"]) == ("dagc", version)
    assert hashlib.sha256(data[-header["body_bytes"] :]).hexdigest() == header["hash"]
    jsonschema.validate(
        header, json.loads((ROOT / f"ir_specs/header{'-v2' * (version > 1)}.schema.json").read_text())
    )

    def flat(x):
        return [y for item in x for y in flat(item)] if isinstance(x, list) else [x]

    def array(packed):
        return [
            x
            for (x,) in struct.iter_unpack(
                {"<u1": "<B", "<u2": "<H", "<u4": "<I"}[packed["dtype"]], packed["data"]
            )
        ]

    entries = flat([case["inputs"][spec["name"]] for spec in header["inputs"]])
    operands = [sum(Fraction(p, q) * entries[k] for k, p, q in terms) for terms in body["operands"]]
    values = [1] * body["levels"][0]["width"]
    for level in body["levels"][1:]:
        previous, values = values, [0] * level["width"]
        for p, c, o, k in zip(*(array(level[key]) for key in ("parent", "child", "operand", "coefficient"))):
            values[c] += Fraction(*body["coefficients"][k]) * operands[o] * previous[p]
    assert values == flat(case["value"])


@VERSIONS
def test_the_golden_file_opens_whole(version, tmp_path):
    path, case = golden(version)
    graph = dagc.load(path)
    assert np.array_equal(exact(graph, **case["inputs"]), case["value"])
    graph.save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    "arguments", [("cos", 6), ("cos", 2, 1), ("det", 1), ("sigma", 1), ("sbcos", 3, 4, 2, 0)]
)
def test_round_trip(arguments, tmp_path):
    graph = compiled(*arguments)
    graph.save(tmp_path / "g")
    for copy in (dagc.load(tmp_path / "g"), pickle.loads(pickle.dumps(graph))):
        assert (content_hash(copy), repr(copy), copy.passes) == (
            content_hash(graph),
            repr(graph),
            graph.passes,
        )


def resealed(file):
    """The bytes of an edited file, with sizes and hashes made right again."""
    body = msgpack.packb(file["body"])
    if isinstance(file["header"], dict):
        file["header"].update(body_bytes=len(body), hash=hashlib.sha256(body).hexdigest())
    front = b"\x85" + b"".join(
        msgpack.packb(x) for key in ("format", "version", "header") for x in (key, file[key])
    )
    return (
        front + b"".join(map(msgpack.packb, ("checksum", hashlib.sha256(front).hexdigest(), "body"))) + body
    )


def edited(path, value):
    file = place = msgpack.unpackb(GOLDEN.read_bytes())
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value(place[path[-1]]) if callable(value) else value
    return resealed(file)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "truncated"),
        (GOLDEN.read_bytes()[:100], "truncated"),
        (GOLDEN.read_bytes()[:-1], "truncated"),
        (GOLDEN.read_bytes() + b"\0", "too long"),
        (GOLDEN.read_bytes()[:-1] + b"!", "does not match its hash"),
        (GOLDEN.read_bytes().replace(b"sbcos", b"sbcoz"), "does not match its checksum"),
        (pickle.dumps({"format": "dagc"}), "not a dagc graph"),
        (msgpack.packb({"format": "other", "version": 1}), "not a dagc graph"),
        (edited(["version"], 3), "version 3 is newer"),
        (edited(["version"], 2), "output_shape"),
        (
            edited(["body", "levels", 2, "parent", "data"], lambda x: b"\xff" + x[1:]),
            "parent index out of range",
        ),
        (
            edited(["body", "levels", 2, "partitions", "local_child", "data"], lambda x: b"\xff" + x[1:]),
            "out of range",
        ),
        (edited(["body", "operands", 0, 0, 0], 36), "entry index out of range"),
        (edited(["body", "levels", 0, "width"], 2**31 - 1), "absurd size"),
        (edited(["header", "inputs", 0, "shape"], [2**40, 2**40]), "absurd size"),
        (edited(["header", "edges"], 7), "'edges' in its header disagrees"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_bad_file_says_what_is_wrong(data, message, tmp_path):
    (tmp_path / "bad").write_bytes(data)
    with pytest.raises(dagc.DagcError, match=message):
        dagc.load(tmp_path / "bad")


def test_keys_from_a_later_writer_are_ignored(tmp_path):
    for path in (["header"], ["header", "levels", 1], ["body"], ["body", "levels", 1]):
        (tmp_path / "g").write_bytes(edited(path, lambda x: {**x, "later": [1]}))
        assert exact(dagc.load(tmp_path / "g"), **CASE["inputs"]) == CASE["value"]


def test_no_flipped_bit_goes_unnoticed(tmp_path, rng):
    data = GOLDEN.read_bytes()
    for bit in [*range(8 * 40), *rng.integers(0, 8 * 1200, 500), *rng.integers(0, 8 * len(data), 100)]:
        flipped = bytearray(data)
        flipped[bit // 8] ^= 1 << bit % 8
        (tmp_path / "bad").write_bytes(flipped)
        with pytest.raises(dagc.DagcError):
            dagc.load(tmp_path / "bad")


@pytest.mark.slow
def test_mutations_with_valid_hashes(tmp_path, rng):
    """Each is refused, or is a graph on which the unchecked kernel agrees with the reference."""
    junk = [
        None,
        True,
        -1,
        0,
        1,
        255,
        2**31,
        2**64 - 1,
        1.5,
        "x",
        "<u4",
        "<f8",
        b"",
        b"\xff" * 8,
        [],
        [[]],
        [1, 0],
        {},
    ]
    outcomes = []
    dagc.evaluator(dagc.load(GOLDEN))(**CASE["inputs"])
    tracemalloc.start()
    for _ in range(700):
        file = msgpack.unpackb(GOLDEN.read_bytes())
        place, key = file, ("header", "body", "body")[rng.integers(3)]
        while isinstance(place[key], dict | list) and place[key] and rng.random() < 0.93:
            place = place[key]
            key = (
                list(place)[rng.integers(len(place))] if isinstance(place, dict) else rng.integers(len(place))
            )
        if isinstance(place[key], bytes) and place[key] and rng.random() < 0.7:
            data = bytearray(place[key])
            data[rng.integers(len(data))] = rng.integers(2 ** rng.integers(1, 9))
            place[key] = bytes(data)
        elif place is not file and rng.random() < 0.2:
            del place[key]
        else:
            place[key] = junk[rng.integers(len(junk))]
        (tmp_path / "g").write_bytes(resealed(file))
        try:
            json.dumps(summarise(read_header(tmp_path / "g")))
            graph = dagc.load(tmp_path / "g")
        except dagc.DagcError:
            outcomes.append("refused")
            continue
        outcomes.append("accepted")
        inputs = random_inputs(graph, rng)
        assert dagc.evaluator(graph)(**inputs) == pytest.approx(exact(graph, **inputs), rel=1e-7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert outcomes.count("refused") > 400 and outcomes.count("accepted") > 20 and peak < 30e6


def by_hand(parent=(0,), coefficient=2, width=1):
    return dagc.Graph(
        [dagc.Input("g", (1,))],
        [[(0, 1)]],
        [coefficient],
        [dagc.Level(1), dagc.Level(width, parent, [0], [0], [0])],
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parent": [1]}, "out of range"),
        ({"parent": [-1]}, "out of range"),
        ({"parent": [2**32]}, "out of range"),
        ({"parent": [0.5]}, "whole numbers"),
        ({"parent": [0, 0]}, "different lengths"),
        ({"coefficient": 0.1}, "integers or fractions"),
        ({"coefficient": 2**63}, "64 bits"),
        ({"width": 2}, "one node"),
    ],
)
def test_a_graph_built_by_hand_is_verified(change, message):
    with pytest.raises(dagc.DagcError, match=message):
        by_hand(**change)


def test_a_graph_cannot_be_changed_after_it_is_verified():
    parent = np.zeros(1, np.int32)
    graph = by_hand(parent)
    parent[0] = 99
    assert exact(graph, [5]) == 10
    with pytest.raises(ValueError):
        graph.levels[1].parent.flags.writeable = True
    with pytest.raises(AttributeError):
        graph.levels[1].width = 0
