"""Pseudo-random choices that no version of numpy or Python can change."""

import hashlib

import numpy as np

from .code import Indices


def fixed_numbers(label: str, count: int) -> Indices:
    """`count` numbers below 2^32: the SHAKE-128 output for `label`."""
    stream = hashlib.shake_128(label.encode()).digest(4 * count)
    return np.frombuffer(stream, "<u4").astype(np.int64)


def fixed_permutation(label: str, count: int) -> Indices:
    """The order of `fixed_numbers(label, count)`, with ties left in place."""
    keys = fixed_numbers(label, count) << 31 | np.arange(count)
    return np.sort(keys) & (2**31 - 1)
