"""Telling a sensor that has failed from one that merely stopped a little before the recording."""

from kf_fusion.fusion.health import Health, Notice

_RAGGED_END_S = 10.0  # sensors seldom stop together, so a silence this short is no fault
_SILENT = "_silent"


class Ending:
    def __init__(self) -> None:
        self.heard_s: dict[str, float] = {}  # when the engine was last fed each input

    def problems(self, health: Health, end_s: float) -> list[Notice]:
        """Those of the final health that are worth telling."""
        return [problem for problem in health.problems if not self._excuses(problem, health, end_s)]

    def _excuses(self, problem: Notice, health: Health, end_s: float) -> bool:
        name = problem.key.removesuffix(_SILENT)
        if name not in self.heard_s or not problem.key.endswith(_SILENT):
            return False
        # A receiver that goes on saying "no fix" is as good as silent.
        without_fix_s = (health.since_fix_s or 0.0) if name == "gps" else 0.0
        return max(end_s - self.heard_s[name], without_fix_s) < _RAGGED_END_S
