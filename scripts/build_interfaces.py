"""Build the tests' stand-ins for interface packages against this venv's ROS wheels.

They go in <venv>/interfaces, where only the tests look. Needs cmake and a C++ compiler.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

SOURCES = Path(__file__).resolve().parents[1] / "test" / "ros" / "interfaces"
VENV = Path(sys.prefix)
PREFIX = VENV / "interfaces"
PACKAGES = {
    "tf2_msgs": "geometry_msgs",
    "gps_msgs": "std_msgs",
    "geographic_msgs": "geometry_msgs",
    "robot_localization": "geometry_msgs;geographic_msgs",
}
MANIFEST = """<package format="3">
  <name>{name}</name><version>0.0.0</version><description>For tests only</description>
  <maintainer email="kf_fusion@example.invalid">kf_fusion</maintainer><license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""


def point_wheels_at_this_python() -> None:
    """The wheels' CMake files name include folders of the machine that built them."""
    for path in (VENV / "share").glob("*/cmake/*.cmake"):
        text = path.read_text()
        mended = re.sub(r'/opt/python/[^;"]*/numpy/[^;"]*', np.get_include(), text)
        mended = re.sub(r'/opt/python/[^;"]*/include/[^;"]*', sysconfig.get_path("include"), mended)
        if mended != text:
            path.unlink()  # it may be a link into an installer's cache
            path.write_text(mended)


def build(name: str, scratch: Path) -> None:
    source, binary = scratch / name, scratch / f"{name}_build"
    shutil.copytree(SOURCES / name, source)
    shutil.copy(SOURCES / "CMakeLists.txt", source)
    (source / "package.xml").write_text(MANIFEST.format(name=name))
    prefixes = f"{PREFIX}{os.pathsep}{VENV}"
    environment = {**os.environ, "AMENT_PREFIX_PATH": prefixes, "CMAKE_PREFIX_PATH": prefixes}
    options = {
        "NAME": name,
        "DEPENDS": PACKAGES[name],
        "BUILD_TESTING": "OFF",
        "CMAKE_INSTALL_PREFIX": PREFIX,
        "CMAKE_INSTALL_LIBDIR": "lib",
        "CMAKE_INSTALL_RPATH": PREFIX / "lib",
        "Python3_EXECUTABLE": sys.executable,
    }
    for arguments in (
        ["-S", source, "-B", binary, *(f"-D{key}={value}" for key, value in options.items())],
        ["--build", binary, "--target", "install", "--parallel", os.cpu_count() or 1],
    ):
        command = ["cmake", *map(str, arguments)]
        result = subprocess.run(command, env=environment, capture_output=True, text=True)
        if result.returncode:
            sys.exit(f"{result.stdout}{result.stderr}\n{name} did not build")


def main() -> None:
    if not (shutil.which("cmake") and shutil.which("c++")):
        sys.exit("the TF and service tests need cmake and a C++ compiler: install them")
    point_wheels_at_this_python()
    shutil.rmtree(PREFIX, ignore_errors=True)
    with TemporaryDirectory() as scratch:
        for name in PACKAGES:
            print(f"building {name}", flush=True)
            build(name, Path(scratch))


if __name__ == "__main__":
    main()
