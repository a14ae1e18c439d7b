"""A small signature of each scan, by which a copy of it is known under any id.

A scan's pattern is its vector of edges, less their mean and at unit length.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.neighbors import NearestNeighbors

from ..numerics.edges import count_edges, to_edges, to_matrix
from ..utils.checks import Array
from ..utils.storage import fingerprint
from .arrays import EdgeValues
from .container import Connectomes

SIZE = 128  # saved signatures depend on this, and on the hashing in `_sketch_matrix`
_HASH_MULTIPLIER = 0x9E3779B97F4A7C15  # 2**64 over the golden ratio

# Saved checksums depend on these.
_CHECKSUM_VALUES = 32  # how many of a signature's values enter
_CHECKSUM_STEPS = 500  # they are rounded to one part in so many
_CHECKSUM_CHARACTERS = 12

_NEIGHBOURS = 5  # a copy's distance is compared with that of the last of so many
_LARGEST_COPY_RATIO = 0.3  # of those two distances
_FALSE_COPY_CHANCE = 1e-4  # roughly, in a whole cohort
_SAME_SIGNATURE = 1e-6  # so near, a scan is a copy however near its other neighbours are
_TINY = 1e-12  # stands in for zero in a divisor


class Signatures(NamedTuple):
    """What is kept of each scan to recognize it, and to see whether it is like the others."""

    values: Array  # (n_scans, SIZE): sums of the scan's pattern with fixed signs (a count sketch)
    similarity: Array  # (n_scans,): the correlation of its pattern with the others' mean pattern


def sign_scans(connectomes: Connectomes, order: Array | None = None) -> Signatures:
    """Compute each scan's signature, and its similarity to the rest.

    `order` lists the regions as another study has them, whose signatures are to be compared.
    """
    n_edges = count_edges(len(connectomes.atlas))
    sketch = _sketch_matrix(n_edges)
    if order is not None:
        their_regions = np.argsort(order)
        their_edges = to_matrix(np.arange(n_edges))[np.ix_(their_regions, their_regions)]
        sketch = sketch[to_edges(their_edges)]

    signatures = []
    total = np.zeros(n_edges, np.float32)
    for patterns in _patterns(connectomes):
        signatures.append(patterns @ sketch)
        total += patterns.sum(axis=0)
    return Signatures(np.vstack(signatures), _similarity_to_others(connectomes, total))


def _similarity_to_others(connectomes: Connectomes, total: Array) -> Array:
    """Correlate each pattern p with the sum of the others, T - p, where T is the `total` of all.

    Since p'p = 1, that is (p'T - 1) / sqrt(T'T - 2 p'T + 1).
    """
    products = [patterns @ total for patterns in _patterns(connectomes)]
    with_total = np.concatenate(products).astype(float)
    squared_lengths = float(total @ total) - 2 * with_total + 1
    return (with_total - 1) / np.sqrt(np.maximum(squared_lengths, _TINY))


def typical_value(connectomes: Connectomes) -> float:
    """Take each scan's mean absolute value of an edge, and return the median over the scans."""
    means = [np.abs(block).mean(axis=1) for block in _stored_edges(connectomes)]
    return float(np.median(np.concatenate(means)))


def _stored_edges(connectomes: Connectomes) -> Iterator[Array]:
    """Yield the edges as they are stored, a few scans at a time."""
    for _, block in EdgeValues(connectomes.store.tables["edges"], connectomes.rows).by_subjects():
        yield block


def _patterns(connectomes: Connectomes) -> Iterator[Array]:
    """Yield the patterns of a few scans at a time, in single precision, and zero where missing."""
    for stored in _stored_edges(connectomes):
        # Squares of plain values can leave single precision's range. A power of 2 rescales exactly.
        _, exponents = np.frexp(np.abs(stored).max(axis=1, keepdims=True))
        scales = np.ldexp(1.0, -exponents)
        block = (stored * scales).astype(np.float32)
        is_known = block != 0
        means = block.sum(axis=1) / is_known.sum(axis=1).clip(1)
        block -= is_known * means[:, None].astype(np.float32)
        yield block / np.linalg.norm(block, axis=1, keepdims=True).clip(_TINY)


def _sketch_matrix(n_edges: int) -> sparse.csr_array:
    """Make the matrix, (n_edges, SIZE), that adds each edge to one bucket, with a sign.

    Both come from a hash in integer arithmetic, which no library's version can change.
    """
    hashes = np.arange(1, n_edges + 1, dtype=np.uint64)
    for _ in range(2):
        hashes *= np.uint64(_HASH_MULTIPLIER)
        hashes ^= hashes >> np.uint64(32)
    # The lowest bits give the bucket, and the next one the sign.
    buckets = (hashes % np.uint64(SIZE)).astype(int)
    signs = np.where(hashes & np.uint64(SIZE), 1, -1).astype(np.float32)
    return sparse.csr_array((signs, (np.arange(n_edges), buckets)), shape=(n_edges, SIZE))


def find_copies(signatures: Array, among: Array | None = None) -> list[tuple[int, int]]:
    """Find the pairs of scans that are far nearer to each other than to their next neighbours.

    A pair is a row of `signatures` and one of `among`. Without `among`, both are rows of
    `signatures`, the lower first. A copy is found after rounding, scaling or the loss of a few
    frames, but not after other preprocessing.
    """
    if among is None:
        candidates = signatures
        n_candidates = len(signatures) - 1
        queries = None  # which asks for each candidate's neighbours, other than itself
    else:
        candidates = among
        n_candidates = len(among)
        queries = signatures.astype(float)
    if n_candidates < 1:
        return []
    finder = NearestNeighbors(n_neighbors=min(_NEIGHBOURS, n_candidates), algorithm="brute")
    distances, neighbours = finder.fit(candidates.astype(float)).kneighbors(queries)

    farthest = distances[:, -1:]
    limits = np.maximum(_copy_ratio(candidates, len(signatures)) * farthest, _SAME_SIGNATURE)
    copies = np.argwhere(distances < limits)
    pairs = [(int(scan), int(neighbours[scan, rank])) for scan, rank in copies]
    if among is not None:
        return pairs
    return sorted({(min(pair), max(pair)) for pair in pairs})


def _copy_ratio(candidates: Array, n_scans: int) -> float:
    """The share of the last neighbour's distance below which a scan counts as a copy.

    With few edges, scans come near each other by chance. In d dimensions, the chance of a ratio
    below r is about r^d for each scan. To be safe, d is taken well below the buckets in use.
    """
    n_used_buckets = np.count_nonzero(np.ptp(candidates, axis=0))
    dimensions = max(n_used_buckets / 3 - 1, 0.5)
    return min(_LARGEST_COPY_RATIO, (_FALSE_COPY_CHANCE / n_scans) ** (1 / dimensions))


def checksums(signatures: Array, n_samples: Array) -> list[str]:
    """Give each scan a one-way name, which an exact copy shares, and which gives no value away."""
    steps = signatures[:, :_CHECKSUM_VALUES] * _CHECKSUM_STEPS
    rounded = np.rint(np.column_stack([steps, n_samples])).astype("<i8")
    return [fingerprint(row)[:_CHECKSUM_CHARACTERS] for row in rounded]
