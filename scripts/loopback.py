"""Running real nodes where no robot can hear them: for the tests, the demo and the benchmarks."""

import ctypes
import fcntl
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

_DOMAINS = range(40, 100)
_LEADS_ELSEWHERE = (
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "ROS_DISCOVERY_SERVER",
    "ROS_STATIC_PEERS",
)


@cache
def confine() -> object:
    """Keep DDS on loopback and in a domain of our own, here and in child processes."""
    for name in _LEADS_ELSEWHERE:
        os.environ.pop(name, None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    logs = tempfile.TemporaryDirectory(prefix="kf_fusion_logs_")
    os.environ["ROS_LOG_DIR"] = logs.name
    for domain in _DOMAINS:
        try:
            lock = os.open(f"{tempfile.gettempdir()}/kf_fusion_domain_{domain}", os.O_CREAT, 0o444)
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # held until this process ends
        except OSError:
            continue
        os.environ["ROS_DOMAIN_ID"] = str(domain)
        return logs  # the cache keeps the folder alive
    raise RuntimeError("every ROS domain that we may use is taken: end some other runs")


def add_built_interfaces() -> None:
    """Make the packages of scripts/build_interfaces.py importable, here and in the nodes."""
    libraries = Path(sys.prefix, "interfaces", "lib")
    for packages in libraries.glob("python*/site-packages"):
        sys.path.append(str(packages))
        for name, path in (("PYTHONPATH", packages), ("LD_LIBRARY_PATH", libraries)):
            os.environ[name] = os.pathsep.join(filter(None, (os.environ.get(name), str(path))))
        # This process has already read its library path, but finds what is loaded.
        for library in libraries.glob("*typesupport*.so"):
            ctypes.CDLL(str(library))


def executable(name: str) -> str:
    """One of the package's commands, from pip's bin/ or from a sourced colcon workspace."""
    search = os.pathsep.join((str(Path(sys.executable).parent), os.environ.get("PATH", "")))
    if path := shutil.which(name, path=search):
        return path
    raise FileNotFoundError(f"{name} is not installed: pip install -e . or colcon build")


def command_without(name: str, modules: Sequence[str]) -> list[str]:
    """One of the package's commands, as on a system that lacks these modules."""
    if not modules:
        return [executable(name)]
    hide = f"import sys, runpy; sys.modules.update(dict.fromkeys({modules!r}))"
    run = "del sys.argv[0]; runpy.run_path(sys.argv[0], run_name='__main__')"
    return [sys.executable, "-c", f"{hide}; {run}", executable(name)]


def ros_arguments(*extra: object, **parameters: object) -> list[str]:
    assignments = [part for k, v in parameters.items() for part in ("-p", f"{k}:={v}")]
    return ["--ros-args", *map(str, extra), *assignments]


class Process:
    """A child whose output is kept, and which is stopped as a user would on leaving a `with`."""

    def __init__(self, command: Sequence[str]) -> None:
        confine()
        self._log = tempfile.NamedTemporaryFile(prefix="kf_fusion_")  # noqa: SIM115
        self.child = subprocess.Popen(command, stdout=self._log, stderr=subprocess.STDOUT)

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._log.close()

    @property
    def log(self) -> str:
        return Path(self._log.name).read_text(errors="replace")

    @property
    def has_ended(self) -> bool:
        return self.child.poll() is not None

    def stop(self) -> int:
        """Send Ctrl-C, and give the exit status."""
        self.child.send_signal(signal.SIGINT)
        try:
            return self.child.wait(timeout=30)
        except subprocess.TimeoutExpired:
            self.child.kill()
            return self.child.wait()
