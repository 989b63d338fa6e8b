"""Lets `colcon test` run where rosdep has installed everything that it can.

A test that needs one of the pip-only packages is skipped when that package is absent.
"""

from importlib.util import find_spec
from pathlib import Path

import pytest

PIP_ONLY = ("apsw", "evo", "backports", "filterpy", "gpxpy", "hypothesis", "lz4", "mcap", "rosbags")
PIP_ONLY += ("playwright", "pymavlink", "pynmea2", "pyulog")


def _absent_package(error):
    while error is not None:
        if isinstance(error, ModuleNotFoundError):
            name = (error.name or "").partition(".")[0]
            return name if name in PIP_ONLY and find_spec(name) is None else None
        error = error.__cause__ or error.__context__
    return None


class _Module(pytest.Module):
    def collect(self):
        try:
            return super().collect()
        except self.CollectError as error:
            if name := _absent_package(error):
                pytest.skip(f"{name} is not installed", allow_module_level=True)
            raise


def _collector(file, parent, **where):
    """launch_testing's collector imports each file and cannot skip one, so it gets only its own."""
    is_ours = file.name != "__init__.py" and file.parent.name != "launch"
    return _Module.from_parent(parent, **where) if is_ours else None


if int(pytest.__version__.split(".")[0]) >= 7:

    @pytest.hookimpl(tryfirst=True)
    def pytest_pycollect_makemodule(module_path, parent):
        return _collector(module_path, parent, path=module_path)

else:  # Humble

    @pytest.hookimpl(tryfirst=True)
    def pytest_pycollect_makemodule(path, parent):
        return _collector(Path(path), parent, fspath=path)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    report = (yield).get_result()
    if report.failed and call.excinfo and (name := _absent_package(call.excinfo.value)):
        report.outcome = "skipped"
        report.longrepr = (item.location[0], item.location[1] + 1, f"{name} is not installed")
