"""The command that gives this Python a missing package."""

import shlex
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path


def install_command(package: str) -> str:
    command = f"{shlex.quote(sys.executable)} -m pip install"
    if sys.prefix != sys.base_prefix:
        setup = "" if find_spec("pip") else f"{shlex.quote(sys.executable)} -m ensurepip && "
        return f"{setup}{command} {package}"
    # colcon's executables run on the system's Python, so a venv would not help them.
    if Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists():  # PEP 668
        command += " --user --break-system-packages"
    setup = "" if find_spec("pip") else "sudo apt install python3-pip && "
    return f"{setup}{command} {package}"
