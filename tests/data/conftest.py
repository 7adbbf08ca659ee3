import itertools

import pytest

from pivot_actors.data import DatasetSource, read_table
from tests.support.databases import private_mariadb, private_postgresql


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a dataset with the given settings."""
    numbers = itertools.count()

    def read(content, **settings):
        path = tmp_path / f"private{next(numbers)}.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(DatasetSource(path=path, **settings))

    return read


@pytest.fixture(scope="session")
def postgresql():
    with private_postgresql() as url:
        yield url


@pytest.fixture(scope="session")
def mariadb():
    with private_mariadb() as url:
        yield url
