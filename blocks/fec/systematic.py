"""An encoder for any parity-check matrix, whatever its rank and shape.

After Richardson and Urbanke: most checks are brought into triangular form by reordering alone,
and only the few that are left, the gap, go through Gaussian elimination.
"""

import heapq

import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError

from .code import LdpcCode, SparseRows

#: The most that the gap's checks times the code's length may be.
LARGEST_DENSE_PART = 2**27


def systematic_code(checks: SparseRows, n: int) -> LdpcCode:
    """The code of these checks, at its true rate. It prefers the last bits for the parity."""
    pivots, gap = _triangulate(checks, n)
    if len(gap) * n > LARGEST_DENSE_PART:
        raise GraphError(
            f"the matrix is too far from triangular: {len(gap):,} checks of {n:,} bits would need "
            f"a dense encoder, and the limit is {LARGEST_DENSE_PART // n:,}. Use a shorter code, "
            "or one with a triangular parity part."
        )
    dense = _echelon_form(_without_pivots(checks, n, pivots, gap))
    parity_bits = sorted(dense)
    equations = [_ones_of(dense[bit]) for bit in parity_bits]
    for check, bit in reversed(pivots):
        parity_bits.append(bit)
        equations.append(checks[check])
    return LdpcCode(n, checks, SparseRows.from_rows(equations), np.array(parity_bits, np.int64))


def _triangulate(checks: SparseRows, n: int) -> tuple[list[tuple[int, int]], list[int]]:
    """Pairs (check, bit) in which no later check has the bit, and the checks of the gap.

    Each step takes the bit that is in the fewest remaining checks. One of them gives the bit, and
    any others go to the gap.
    """
    checks_of = SparseRows.from_ones(checks.columns.astype(np.int64), checks.rows, n)
    degrees = checks_of.degrees.tolist()
    queue = [(degree, -bit) for bit, degree in enumerate(degrees) if degree]
    heapq.heapify(queue)
    is_remaining = [True] * len(checks)
    pivots: list[tuple[int, int]] = []
    gap: list[int] = []
    while queue and len(pivots) + len(gap) < len(checks):
        degree, negated_bit = heapq.heappop(queue)
        bit = -negated_bit
        if degree != degrees[bit]:
            continue
        taken = [check for check in checks_of[bit].tolist() if is_remaining[check]]
        pivots.append((taken[0], bit))
        gap += taken[1:]
        for check in taken:
            is_remaining[check] = False
            for member in checks[check].tolist():
                degrees[member] -= 1
                if degrees[member]:
                    heapq.heappush(queue, (degrees[member], -member))
    return pivots, gap


def _without_pivots(
    checks: SparseRows, n: int, pivots: list[tuple[int, int]], gap: list[int]
) -> list[int]:
    """The gap's checks, as n-bit integers, with each pivot bit replaced by its equation."""
    if not gap:
        return []
    columns = [0] * n
    for row, check in enumerate(gap):
        for bit in checks[check].tolist():
            columns[bit] |= 1 << row
    for check, pivot in pivots:
        if rows_with_pivot := columns[pivot]:
            for bit in checks[check].tolist():
                columns[bit] ^= rows_with_pivot

    width = (len(gap) + 7) // 8
    packed = b"".join(column.to_bytes(width, "little") for column in columns)
    by_byte = np.frombuffer(packed, np.uint8).reshape(n, width).T.copy()
    rows = (by_byte[row // 8] >> row % 8 & 1 for row in range(len(gap)))
    return [int.from_bytes(np.packbits(row, bitorder="little").tobytes(), "little") for row in rows]


def _echelon_form(rows: list[int]) -> dict[int, int]:
    """A basis of the rows, keyed by each one's highest bit. Dependent rows drop out."""
    basis: dict[int, int] = {}
    for row in rows:
        while (highest := row.bit_length() - 1) in basis:
            row ^= basis[highest]
        if row:
            basis[highest] = row
    return basis


def _ones_of(row: int) -> NDArray[np.uint32]:
    packed = np.frombuffer(row.to_bytes(row.bit_length() // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little")).astype(np.uint32)
