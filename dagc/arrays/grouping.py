"""Sorting and grouping of integer arrays. No result depends on how a machine's sort breaks ties."""

import numpy as np

from dagc.arrays import Array


def order_by(*keys: Array) -> Array:
    """The stable order by non-negative keys, the first being the most significant."""
    count = len(keys[0])
    bits = [int(key.max(initial=0)).bit_length() for key in keys]
    index_bits = count.bit_length()
    if sum(bits) > 63:
        return np.lexsort(keys[::-1])
    packed = np.zeros(count, np.int64)
    for key, width in zip(keys, bits):
        packed <<= width
        packed |= key
    if sum(bits) + index_bits > 63:
        return np.argsort(packed, kind="stable")
    # Sorting values with their index attached is several times faster than a stable argsort.
    packed <<= index_bits
    packed |= np.arange(count)
    packed.sort()
    packed &= (1 << index_bits) - 1
    return packed


def run_starts(*keys: Array) -> Array:
    """True where a row differs from the one before it."""
    starts = np.zeros(len(keys[0]), bool)
    starts[:1] = True
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return starts


def offsets(counts: Array) -> Array:
    """Where each of some consecutive groups starts, and where the last ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def owners(starts: Array) -> Array:
    """The inverse of `offsets`: the group of each item."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def ranges(starts: Array, counts: Array) -> Array:
    """``arange(start, start + count)`` for each pair, end to end."""
    begin = offsets(counts)
    return np.repeat(starts - begin[:-1], counts) + np.arange(begin[-1])


def distinct(*keys: Array) -> tuple[Array, Array]:
    """The first row of each distinct kind, in sorted order, and the kind of every row."""
    order = order_by(*keys)
    starts = run_starts(*(key[order] for key in keys))
    kind = np.empty(len(order), np.int64)
    kind[order] = np.cumsum(starts) - 1
    return order[starts], kind


def fingerprints(count: int, owner: Array, *columns: Array) -> Array:
    """For each of ``count`` owners, a hash of its rows that ignores their order."""
    mixed = np.ones(len(owner), np.uint64)
    for column in columns:
        mixed += column.astype(np.uint64)
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    mixed ^= mixed >> np.uint64(32)
    total = np.zeros(count, np.uint64)
    np.add.at(total, owner, mixed)
    return total


def first_twin(count: int, owner: Array, *columns: Array) -> Array:
    """For each owner, the first one with the same list of rows. Rows must be sorted by owner.

    Hashes only propose: lists are compared in full, and an owner that fails stays by itself.
    """
    _, first, kind = np.unique(fingerprints(count, owner, *columns), return_index=True, return_inverse=True)
    itself = np.arange(count)
    length = np.bincount(owner, minlength=count)
    twin = np.where(length[first[kind]] == length, first[kind], itself)
    start = offsets(length)
    counterpart = np.arange(len(owner)) + (start[twin] - start[:-1])[owner]
    for column in columns:
        differs = owner[column != column[counterpart]]
        twin[differs] = differs
    return twin
