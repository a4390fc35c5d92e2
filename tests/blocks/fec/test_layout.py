import hashlib
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowpas.blocks.fec import ldpc_code
from flowpas.blocks.fec.code import repeat_accumulate_code
from flowpas.blocks.fec.layout import CodewordLayout


@given(st.integers(10, 200), st.integers(2, 5), st.sampled_from([2, 4]), st.data())
def test_layout_is_invertible_with_the_parity_on_signs(n, levels, dimensions, data):
    parity_count = data.draw(st.integers(1, n // levels))
    code = repeat_accumulate_code([[0]] * (n - parity_count), 1, parity_count)
    layout = CodewordLayout(code, dimensions, levels)
    labels = np.arange(3 * layout.places.size).reshape(3, *layout.shape)
    assert np.array_equal(layout.to_labels(layout.to_codewords(labels)), labels)

    signs = [*layout.parity_places.ravel(), *layout.data_sign_places]
    assert sorted(signs) == sorted(labels[0, :, 0].ravel())
    share = Fraction(len(layout.data_sign_places), len(signs))
    assert share == 1 - levels * (1 - code.rate)
    assert layout.frame.data_signs == len(layout.data_sign_places)

    symbol_of = layout.places % layout.frame.symbols
    assert (symbol_of.max(axis=1)[:-1] <= symbol_of.min(axis=1)[1:]).all()


def test_every_level_gets_its_share_of_high_degrees():
    code = ldpc_code(Fraction(4, 5))
    is_high = CodewordLayout(code, 2, 4).to_labels(code.bit_degrees[None] > 3)
    overall = np.mean(code.bit_degrees[: code.k] > 3)
    assert is_high[:, 1:].mean(axis=(0, 2)) == pytest.approx(overall, abs=0.01)


def test_layout_is_frozen():
    places = CodewordLayout(ldpc_code(Fraction(5, 6)), 4, 3).places
    assert hashlib.sha256(places.astype("<i8").tobytes()).hexdigest()[:12] == "f054c38948cf"
