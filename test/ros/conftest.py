import pytest

from scripts.loopback import add_built_interfaces, command_without, confine, ros_arguments


@pytest.fixture(scope="session")
def ros():
    rclpy = pytest.importorskip("rclpy", reason="ROS is not installed: pip install '.[ros]'")
    from rclpy.signals import SignalHandlerOptions

    confine()
    add_built_interfaces()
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
        return run_process(command_without(name, without) + ros_arguments(*arguments, **parameters))

    return start
