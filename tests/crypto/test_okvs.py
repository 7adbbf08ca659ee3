import numpy as np
import pytest
from scipy.special import gammaln, logsumexp

from pivot_actors.crypto.sets.okvs import DENSE_CELLS, KEY_WORDS, Placement, table_cells
from pivot_actors.errors import JobError


def words(seed, *shape):
    return np.random.default_rng(seed).integers(0, 2**64, shape, np.uint64)


@pytest.mark.parametrize("count", [0, 1, 2, 75, 1000, 20_000])
def test_a_table_returns_what_was_stored(count):
    placement = Placement(words(1, count, KEY_WORDS), table_cells(count))
    values = words(2, count, 3)
    assert np.array_equal(placement.decode(placement.encode(values)), values)


@pytest.mark.parametrize("seed", range(5))
def test_keys_that_do_not_peel_are_solved_for(seed):
    keys = words(seed, 300, KEY_WORDS)
    keys[:20, :3] = keys[0, :3]
    placement = Placement(keys, 3 * 105 + DENSE_CELLS)
    values = words(9, 300, 2)
    assert len(placement._peeling[1]) > 100
    assert np.array_equal(placement.decode(placement.encode(values)), values)


def test_dependent_keys_abort_clearly():
    keys = np.repeat(words(0, 1, KEY_WORDS), 2, axis=0)
    with pytest.raises(JobError, match="run the job again"):
        Placement(keys, table_cells(2)).encode(words(1, 2, 2))


def test_no_cell_shows_whether_a_key_uses_it():
    placement = Placement(words(0, 10, KEY_WORDS), table_cells(500))
    tables = [placement.encode(np.zeros((10, 1), np.uint64)) for _ in range(2)]
    assert np.all(tables[0] != tables[1])


@pytest.mark.parametrize("count", [2, 20, 74, 218, 1000, 2000])
def test_the_stated_failure_bound_holds(count):
    """A union bound over the sets of keys whose sparse cells cancel; their dense cells then cancel at 2**-64."""
    third = (table_cells(count) - DENSE_CELLS) // 3

    def log_choose(n, k):
        return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)

    sizes, odd = np.arange(2, count + 1, 2), np.arange(third + 1)
    with np.errstate(divide="ignore"):
        log_bias = np.log(np.abs(1 - 2 * odd / third))
    log_all_even = logsumexp(log_choose(third, odd) + sizes[:, None] * log_bias, axis=1) - third * np.log(2)
    assert logsumexp(log_choose(count, sizes) + 3 * log_all_even) / np.log(2) - DENSE_CELLS < -60
