from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real recordings, which is kept beside the repository and not in it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "bags").is_dir():
        pytest.skip("the real recordings are not in ../shared")
    return folder
