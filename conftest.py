"""Lets `colcon test` run where rosdep has installed everything that it can.

A test that needs one of the pip-only packages is skipped when that package is absent.
"""

from importlib.util import find_spec

import pytest

PIP_ONLY = ("apsw", "evo", "filterpy", "hypothesis", "lz4", "mcap", "pymap3d", "rosbags")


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


@pytest.hookimpl(hookwrapper=True)
def pytest_pycollect_makemodule():
    module = (yield).get_result()
    # The hook's arguments differ between versions of pytest; its result does not.
    if type(module) is pytest.Module:
        module.__class__ = _Module


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    report = (yield).get_result()
    if report.failed and call.excinfo and (name := _absent_package(call.excinfo.value)):
        report.outcome = "skipped"
        report.longrepr = (item.location[0], item.location[1] + 1, f"{name} is not installed")
