import ctypes
import os
import sys
from pathlib import Path

import pytest

from scripts.loopback import confine, executable, ros_arguments


def _add_built_interfaces():
    """Make the packages of scripts/build_interfaces.py importable, here and in the nodes."""
    libraries = Path(sys.prefix, "interfaces", "lib")
    for packages in libraries.glob("python*/site-packages"):
        sys.path.append(str(packages))
        for name, path in (("PYTHONPATH", packages), ("LD_LIBRARY_PATH", libraries)):
            os.environ[name] = os.pathsep.join(filter(None, (os.environ.get(name), str(path))))
        # This process has already read its library path, but finds what is loaded.
        for library in libraries.glob("*typesupport*.so"):
            ctypes.CDLL(str(library))


@pytest.fixture(scope="session")
def ros():
    rclpy = pytest.importorskip("rclpy", reason="ROS is not installed: pip install '.[ros]'")
    from rclpy.signals import SignalHandlerOptions

    confine()
    _add_built_interfaces()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    yield rclpy
    rclpy.shutdown()


@pytest.fixture(scope="session")
def tf2(ros):
    return pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not built: run make test")


@pytest.fixture(scope="session")
def rl(ros):
    return pytest.importorskip(
        "robot_localization.srv", reason="its types are not built: make test"
    )


@pytest.fixture
def probe(ros):
    from ros_probe import Probe

    probe = Probe()
    yield probe
    probe.close()


@pytest.fixture
def start(ros, run_process):
    """Starts an executable, optionally as on a system `without` some modules."""

    def start(name, *arguments, without=(), **parameters):
        command = [executable(name)]
        if without:
            hide = f"import sys, runpy; sys.modules.update(dict.fromkeys({without!r}))"
            run = "del sys.argv[0]; runpy.run_path(sys.argv[0], run_name='__main__')"
            command = [sys.executable, "-c", f"{hide}; {run}", *command]
        return run_process(command + ros_arguments(*arguments, **parameters))

    return start
