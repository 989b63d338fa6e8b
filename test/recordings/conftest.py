import pytest


@pytest.fixture
def log(tmp_path):
    """Writes a file whose name says nothing of what it is."""

    def log(content):
        (tmp_path / "log").write_bytes(content)
        return tmp_path / "log"

    return log
