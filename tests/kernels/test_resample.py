"""Averaging counts onto target pixels, beside plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridcim.kernels import resample
from gridcim.kernels.packing import FILL


def assert_averaged_as_by_bincount(shape, longest, highest, invalid_share, seed):
    random, targets = np.random.default_rng(seed), 30
    lengths = random.integers(1, longest + 1, shape[0] * shape[1])
    owners = random.integers(0, targets + 1, len(lengths))  # the last is outside the tile
    target = owners.repeat(lengths)[: len(lengths)].reshape(shape)
    counts = random.integers(highest - 3, highest + 1, shape).astype(np.uint16)
    counts[random.random(shape) < invalid_share] = random.choice([0, highest + 1])
    spans, empty = np.tile([0, shape[1]], (shape[0], 1)), np.setdiff1d(range(targets), target)[::2]
    holes = np.array([empty, random.integers(0, target.size, len(empty))])

    out, runs = np.empty(targets, np.int16), resample.find_runs(target, targets, holes)
    gathered, step = resample.Sums(runs, spans, 1, highest), random.integers(1, 14)
    for top in random.permutation(range(0, shape[0], step)):
        gathered.add(counts[top : top + step], top)
    gathered.write_means(1.0, 4.0 - highest, 1e-3, out)

    target, counts = np.append(target, holes[0]), np.append(counts, counts.flat[holes[1]])
    valid = (counts >= 1) & (counts <= highest)
    sums, seen = (np.bincount(target[valid], w, targets + 1)[:-1] for w in (counts[valid], None))
    np.testing.assert_array_equal(out == FILL, seen == 0)
    means = sums[seen > 0] / seen[seen > 0] + 4 - highest
    np.testing.assert_allclose(out[seen > 0], 1000 * means, atol=0.501)


@given(
    st.tuples(st.integers(1, 12), st.integers(1, 90)),
    st.sampled_from([1, 4, 9, 40]),
    st.sampled_from([4094, 8191, 8192, 65534]),  # eight of 8,192 no longer fit in 16 bits
    st.sampled_from([0, 0.02, 0.9, 1]),
    st.integers(0, 999),
)
def test_any_runs_and_counts(shape, longest, highest, invalid_share, seed):
    assert_averaged_as_by_bincount(shape, longest, highest, invalid_share, seed)


@pytest.mark.parametrize("width", [8191, 8193])
def test_a_window_whose_table_outgrows_16_bits(width):
    assert_averaged_as_by_bincount((2, width), 20, 4094, 0.01, 0)


@given(st.integers(-12, 15), st.integers(-12, 25), st.booleans(), st.integers(0, 99))
def test_a_chunk_is_placed_and_flagged_where_it_overlaps(top, left, shuffled, seed):
    random = np.random.default_rng(seed)
    chunk, bad = random.integers(0, 60_000, (7, 11)).astype("<u2"), random.random((7, 11)) < 0.3
    raw = chunk.view(np.uint8).reshape(-1, 2)
    window = np.zeros((12, 20), np.uint16)
    stored = bytearray((raw.T if shuffled else raw).tobytes())
    resample.place_chunk(stored, shuffled, 11, top, left, window)
    resample.invalidate(bad, top, left, window)

    padded = np.zeros((72, 80), np.uint16)
    padded[30 + top :, 30 + left :][:7, :11] = np.where(bad, resample.INVALID, chunk)
    np.testing.assert_array_equal(window, padded[30:42, 30:50])


def test_a_target_pixel_of_a_million_counts():
    counts, out = np.full((1000, 1000), 4000, np.uint16), np.empty(1, np.int16)
    runs = resample.find_runs(np.zeros(counts.shape, int), 1, np.empty((2, 0), int))
    gathered = resample.Sums(runs, np.tile([0, 1000], (1000, 1)), 0, 4094)
    gathered.add(counts)
    gathered.write_means(1e-4, 0.0, 1e-4, out)
    assert out == 4000
