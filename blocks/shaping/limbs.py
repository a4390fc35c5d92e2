"""Long unsigned integers as rows of bits (highest first) and rows of limbs (lowest first)."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray


def bits_to_integers(words: NDArray[np.uint8]) -> list[int]:
    padding = -words.shape[1] % 8
    return [int.from_bytes(row.tobytes()) >> padding for row in np.packbits(words, axis=1)]


def integers_to_bits(values: Iterable[int], bits: int) -> NDArray[np.uint8]:
    size = -(-bits // 8)
    padding = -bits % 8
    data = b"".join((value << padding).to_bytes(size) for value in values)
    return np.unpackbits(np.frombuffer(data, np.uint8).reshape(-1, size), axis=1, count=bits)


def bits_to_limbs(words: NDArray[np.uint8], limb_bits: int) -> NDArray[np.uint64]:
    """Cut each word into limbs of `limb_bits`, which is a multiple of 8 up to 64."""
    count, bits = words.shape
    size = -(-bits // limb_bits)
    padded = np.zeros((count, size, 64), np.uint8)
    top_bits = bits - (size - 1) * limb_bits
    padded[:, 0, 64 - top_bits :] = words[:, :top_bits]
    padded[:, 1:, 64 - limb_bits :] = words[:, top_bits:].reshape(count, size - 1, limb_bits)
    highest_first = np.packbits(padded).view(">u8").reshape(count, size)
    return highest_first[:, ::-1].astype(np.uint64, order="C")


def limbs_to_bits(limbs: NDArray[np.uint64], limb_bits: int) -> NDArray[np.uint8]:
    """The inverse of `bits_to_limbs`, with the leading zeros of the top limb."""
    count, size = limbs.shape
    highest_first = limbs[:, ::-1].astype(">u8", order="C")
    padded = np.unpackbits(highest_first.view(np.uint8)).reshape(count, size, 64)
    return padded[:, :, 64 - limb_bits :].reshape(count, size * limb_bits)
