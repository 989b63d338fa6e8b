"""Measure kf_fusion beside the alternatives, in one run, and print the ratios."""

import argparse
import os
import platform
import subprocess
import sys
from importlib import import_module
from pathlib import Path

# Each part's module and function.
_PARTS = {
    "engine": ("engine_time", "run"),
    "replay": ("replay_time", "run"),
    "long": ("long_replay", "run"),
    "local": ("local_odometry", "run"),
    "accuracy": ("accuracy", "run"),
    "pyins": ("replay_time", "run_beside_pyins"),
}
_OFFLINE = ("engine", "replay", "long", "local")
_GROUPS = {"offline": _OFFLINE, "all": (*_PARTS, "live")}
_NAMES = (*_PARTS, "live", *_GROUPS)


def hardware() -> str:
    import numpy as np

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    load = f", load {os.getloadavg()[0]:.1f} at the start" if hasattr(os, "getloadavg") else ""
    return (
        f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores{load}; "
        f"{platform.system()}, Python {platform.python_version()}, numpy {np.__version__}"
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"any of {', '.join(_NAMES)}; by default offline and live",
    )
    parser.add_argument("--quick", action="store_true", help="short runs, for tuning")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(_NAMES):
        parser.error(f"there is no benchmark {min(unknown)}: give any of {', '.join(_NAMES)}")
    # Threads only slow small matrices down, for the alternatives as for us.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from benchmarks.measuring import Skipped

    print(hardware())
    status = 0
    asked = arguments.names or ("offline", "live")
    for name in (part for each in asked for part in _GROUPS.get(each, (each,))):
        print(flush=True)
        try:
            if name == "live":
                import_module("rclpy")
                # Its own process, so that what ran before does not weigh on its timing.
                command = [sys.executable, "-m", "benchmarks.live", *["--quick"] * arguments.quick]
                status |= subprocess.run(command, check=False).returncode != 0
            else:
                module, function = _PARTS[name]
                getattr(import_module(f"benchmarks.{module}"), function)(arguments.quick)
        except ModuleNotFoundError as error:
            print(f"{name} is skipped: {error.name} is not installed, as make bench would have it")
        except Skipped as reason:
            print(f"{name} is skipped: {reason}")
    return status


if __name__ == "__main__":
    sys.exit(main())
