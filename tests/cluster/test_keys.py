from clik_hpc.cluster.workers import _key_file
from clik_hpc.pipeline.dask.keys import new_key


def test_the_key_of_a_killed_run_is_deleted_and_a_users_file_is_not(tmp_path):
    (tmp_path / ".key-0123456789abcdef").write_text(new_key())
    mine = tmp_path / ".key-fedcba9876543210"
    mine.write_text("mine")
    with _key_file(tmp_path, new_key()) as path:
        assert set(tmp_path.iterdir()) == {mine, path}
        assert path.stat().st_mode & 0o777 == 0o600
    assert list(tmp_path.iterdir()) == [mine]
