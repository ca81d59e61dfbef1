import pytest

from clik_hpc.store import lock


@pytest.fixture
def writer(tmp_path):
    with lock.hold(tmp_path) as held:
        yield held
