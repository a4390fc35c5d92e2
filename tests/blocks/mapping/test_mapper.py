import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowpas import AmplitudesType, Constellation, GraphError
from flowpas.blocks.mapping import Mapper, Unmapper, map_amplitudes, unmap_amplitudes
from flowpas.testing import check_block, run_block

LAYOUTS = [(1, 1), (2, 1), (1, 2), (2, 2), (4, 2)]


def stream(length, **facts):
    return AmplitudesType(constellation=Constellation.uniform(256), length=length, **facts)


@pytest.mark.parametrize(
    ("dims", "expected"),
    [
        (1, [[0, 1, 2, 3], [4, 5, 6, 7], [8, 9, 10, 11], [12, 13, 14, 15]]),
        (2, [[0, 2, 8, 10], [1, 3, 9, 11], [4, 6, 12, 14], [5, 7, 13, 15]]),
        (4, [[0, 4, 8, 12], [1, 5, 9, 13], [2, 6, 10, 14], [3, 7, 11, 15]]),
    ],
)
def test_four_blocks_fill_the_dimensions(dims, expected):
    assert map_amplitudes(np.arange(16), 4, dims, polarizations=2).tolist() == expected


@given(st.sampled_from(LAYOUTS), st.integers(1, 9), st.integers(0, 4), st.booleans())
def test_unmapping_inverts_mapping(layout, symbols, frames, is_independent):
    dims, polarizations = layout
    length = None if is_independent else symbols * dims
    count = frames * symbols * 2 * polarizations
    amplitudes = np.arange(6 * count).reshape(2, 3, count)
    mapped = map_amplitudes(amplitudes, length, dims, polarizations)
    assert mapped.shape == (2, 3, 2 * polarizations, frames * symbols)
    assert not np.shares_memory(mapped, amplitudes)
    assert np.array_equal(unmap_amplitudes(mapped, length, dims), amplitudes)


@pytest.mark.parametrize("length", [12, pytest.param(None, marks=pytest.mark.wide)])
@pytest.mark.parametrize(("dims", "polarizations"), LAYOUTS)
def test_the_blocks_stream_and_undo_each_other(dims, polarizations, length):
    amplitudes = 2 * np.random.default_rng(1).integers(8, size=(2, 4, 144), dtype=np.uint8) + 1
    mapper = Mapper(dims=dims, polarizations=polarizations)
    given_type = stream(length, channels=2, candidates=4)
    mapped, mapped_type = check_block(mapper, amplitudes, given_type), mapper.setup(given_type)
    assert np.array_equal(mapped, map_amplitudes(amplitudes, length, dims, polarizations))
    assert Unmapper().setup(mapped_type) == given_type
    assert np.array_equal(check_block(Unmapper(), mapped, mapped_type), amplitudes)


def test_a_last_block_without_a_partner_comes_out_whole():
    mapped = run_block(Mapper(), np.array([3, 5, 7, 9], np.uint8), stream(4))
    assert mapped[0, 0].tolist() == [[3, 5, 7, 9], [1, 1, 1, 1]]


def test_a_length_that_the_mapping_does_not_divide_is_refused():
    with pytest.raises(GraphError, match=r"length 110 among 4 .* 108 or 112"):
        run_block(Mapper(dims=4, polarizations=2), np.ones(220, np.uint8), stream(110))


def test_four_dimensions_need_two_polarizations():
    with pytest.raises(GraphError, match="polarizations: 2"):
        run_block(Mapper(dims=4), np.ones(8, np.uint8), stream(8))


def test_the_functions_refuse_partial_blocks_and_odd_shapes():
    with pytest.raises(GraphError, match="multiple of 8 amplitudes, not 12"):
        map_amplitudes(np.ones(12), 4)
    with pytest.raises(GraphError, match="multiple of 4 symbols, not 6"):
        unmap_amplitudes(np.ones((2, 6)), 4)
    with pytest.raises(GraphError, match="2 or 4 dimensions"):
        unmap_amplitudes(np.ones((3, 4)), 4)
    with pytest.raises(GraphError, match="1, 2 or 4 dims"):
        map_amplitudes(np.ones(12), 6, dims=3, polarizations=2)
