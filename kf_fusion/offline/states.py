"""The state files of a replay. It goes by its own options, and never by the setting state_file."""

import os
from pathlib import Path

from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.saving import StateError
from kf_fusion.offline.job import Job
from kf_fusion.recordings import RecordingError
from kf_fusion.recordings.state import read_state, write_state
from kf_fusion.recordings.state.file import State


class States:
    """Refuses what it can before the run, so that no work is lost."""

    def __init__(self, job: Job, notices: Notices) -> None:
        self._target = job.save_state
        self._start: State | None = None
        if job.settings.state_file and not (job.load_state or job.save_state):
            notices.mention(
                "state_file",
                "state_file is the node's, so it is neither read nor written: --load-state starts "
                "from a state file, and --save-state writes one",
            )
        if source := job.load_state:
            self._start = _read(source, f"cannot start from {source}", "give a state file")
            _check_is_no_output(source, job)
        if (target := job.save_state) and target.exists():
            _read(target, f"{target} is not written over", "remove it, or pick another name")

    def restore(self, engine: Engine) -> None:
        if self._start:
            engine.restore(self._start)

    def save(self, engine: Engine) -> None:
        if not self._target:
            return
        try:
            write_state(self._target, engine.save())
        except OSError as error:
            raise RecordingError(
                f"cannot write {self._target} ({error.strerror}): choose another place"
            ) from None
        except StateError as error:
            raise RecordingError(
                f"the state at the end cannot be saved, since {error}: drop --save-state"
            ) from None


def _read(path: Path, refusal: str, advice: str) -> State:
    try:
        return read_state(path)
    except (OSError, StateError) as error:
        reason = error.strerror if isinstance(error, OSError) else error
        raise RecordingError(f"{refusal} ({reason}): {advice}") from None


def _check_is_no_output(source: Path, job: Job) -> None:
    """Only a newer state may take its place."""
    for target in job.targets:
        if target is not job.save_state and os.path.realpath(target) == os.path.realpath(source):
            raise RecordingError(f"{target} is an input, so is not written over: pick another name")
