from contextlib import ExitStack
from pathlib import Path

import pytest

from scripts.loopback import Process


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real recordings, which is kept beside the repository and not in it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "bags").is_dir():
        pytest.skip("the real recordings are not in ../shared")
    return folder


@pytest.fixture
def run_process():
    """Starts a command. Afterwards it is stopped, and must not have printed a traceback."""

    def run_process(command):
        started.append(stack.enter_context(Process(command)))
        return started[-1]

    started = []
    with ExitStack() as stack:
        yield run_process
        for process in started:
            process.stop()
            print(process.log)
        assert not any("Traceback" in process.log for process in started)
