import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from cimrel.reliability.inputs.sobol import sobol_uniforms
from cimrel.reliability.inputs.streams import philox, uniforms

# The known answers that Random123 publishes for philox4x32 with 10 rounds.
KNOWN = [
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN)
def test_philox_gives_its_published_answers(counter, key, expected):
    words = philox(tuple(np.array([word], np.uint64) for word in counter), key[0] | key[1] << 32)
    assert tuple(int(word[0]) for word in words) == expected


def test_the_stream_starts_with_the_published_answer():
    expected = [((word >> 12) + 0.5) / 2**52 for word in (0x6627E8D5E169C58D, 0xBC57AC4C9B00DBD8)]
    assert uniforms(0, 0, 1, 2)[0].tolist() == expected


@pytest.mark.parametrize(
    "draw", [uniforms, lambda seed, start, stop, size: sobol_uniforms(seed, np.arange(start, stop), size)]
)
def test_any_range_is_part_of_one_stream(draw):
    np.testing.assert_array_equal(draw(7, 0, 500, 5)[123:377], draw(7, 123, 377, 5))


def test_the_stream_is_uniform_and_uncorrelated():
    table = uniforms(1, 2**32 - 50_000, 2**32 + 50_000, 4)
    assert stats.kstest(table.ravel(), "uniform").pvalue > 1e-3
    assert np.abs(np.corrcoef(np.hstack([table[1:], table[:-1]]).T) - np.eye(8)).max() < 5 / np.sqrt(len(table))


def test_sobol_points_are_scipys():
    engine = qmc.Sobol(5, bits=32, rng=np.random.default_rng([9, 7]))
    np.testing.assert_array_equal(sobol_uniforms(9, 7 + 32 * np.arange(4096), 5), engine.random(4096) + 2.0**-33)
