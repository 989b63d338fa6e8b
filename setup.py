from pathlib import Path

from setuptools import find_packages, setup

SHARE = "share/kf_fusion"
LOGS = ["pymavlink>=2.4.50", "pynmea2>=1.19", "pyulog>=1.2"]


def files(folder: str, pattern: str) -> list[str]:
    return sorted(str(path) for path in Path(folder).glob(pattern))


def message_wheels(prefix: str, version: str) -> list[str]:
    names = [f"{kind}-msgs" for kind in ("diagnostic", "geometry", "nav", "sensor", "std")]
    names.append("std-srvs")
    return [f"{prefix}-{name}=={version}" for name in names]


def interface_tools(prefix: str, *more_ament_cmake: str) -> list[str]:
    """What builds the tests' interface packages. The ROS extra beside it fixes the versions."""
    names = ["ament-cmake", "ament-package", "rosidl-core-generators", "rosidl-default-generators"]
    names += [f"ament-cmake-{part}" for part in ("include-directories", *more_ament_cmake)]
    return ["catkin-pkg", *(f"{prefix}-{name}" for name in names)]


setup(
    name="kf_fusion",
    version="0.1.0",
    description="GPS and IMU fusion for ROS 2, live or from recordings",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["kf_fusion", "kf_fusion.*"]),
    package_data={"": ["py.typed"], "kf_fusion.offline.report": ["web/*", "third_party/*/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/kf_fusion"]),
        (SHARE, ["package.xml"]),
        (f"{SHARE}/hook", ["resource/command_on_path.dsv"]),
        (f"{SHARE}/launch", files("launch", "*.launch.py")),
        (f"{SHARE}/config", files("config", "*.*")),
        (f"{SHARE}/config/example", files("config/example", "*.*")),
        (f"{SHARE}/config/sim", files("config/sim", "*.yaml")),
    ],
    install_requires=[
        "backports.zstd; python_version < '3.14'",
        "lz4",
        "matplotlib>=3.5",
        "numpy>=1.21",
        "pyproj>=3.3",
        "PyYAML>=5.4",
        "rosbags>=0.11",
        "scipy>=1.8",
        "tqdm>=4.57",
    ],
    extras_require={
        # Community builds of ROS 2, Kilted or Jazzy. Never install them over a sourced ROS.
        "ros": ["ros-rclpy[fastrtps]==9.1.2", *message_wheels("ros", "5.5.1")],
        "ros-jazzy": [
            "ros-jazzy-rclpy==7.1.6",
            "ros-jazzy-rmw-fastrtps-cpp==8.4.3",
            *message_wheels("ros-jazzy", "5.3.6"),
        ],
        "ros-tools": interface_tools("ros", "ros-core"),
        "ros-jazzy-tools": [
            *interface_tools("ros-jazzy", "ros", "gmock", "gtest", "pytest"),
            "ros-jazzy-python-cmake-module",
        ],
        "logs": LOGS,  # receivers' and autopilots' own formats
        "test": ["pytest"],  # how colcon knows to run pytest
        "dev": [
            *LOGS,
            "evo",
            "filterpy",
            "gpxpy",
            "hypothesis",
            "mcap",
            "mypy~=2.4.1",
            "playwright",
            "psutil",
            "pytest",
            "pytest-xdist",
            "ruff~=0.17.7",
            "types-psutil",
            "types-PyYAML",
            "types-tqdm",
        ],
        "bench": ["python-ins==1.0.1"],
    },
    entry_points={
        "console_scripts": [
            "kf_fusion = kf_fusion.cli.main:main",
            "fusion_node = kf_fusion.ros.main:fusion_node",
            "sim_node = kf_fusion.ros.main:sim_node",
        ]
    },
    zip_safe=False,
)
