"""Keeping a running engine's state in its file, without making the engine wait for the disk."""

import math
import os
import threading
from pathlib import Path
from queue import SimpleQueue
from typing import NamedTuple

from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.saving import StateError, restored, saved
from kf_fusion.recordings.state import file
from kf_fusion.recordings.state.file import State
from kf_fusion.recordings.state.news import is_worth_writing

LOOK_EVERY_S = 2.0
RETRY_AFTER_S = 30.0

_UNUSABLE, _UNWRITTEN = "state_file_unusable", "state_file_unwritten"


class _Offer(NamedTuple):
    state: State
    now_s: float
    is_last: bool = False
    is_forced: bool = False


class StateKeeper:
    """Make it before the first reading: it restores the engine from the file, if there is one.

    Call its methods from the engine's thread, which is where `notices` are told too. Nothing that
    is wrong with the file or the disk raises.
    """

    def __init__(self, path: Path | str, engine: Engine, notices: Notices) -> None:
        self.path = Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111
        self._engine, self._notices = engine, notices
        self._looked_s: float | None = None
        self._offers: SimpleQueue[_Offer] = SimpleQueue()
        self._is_idle = threading.Event()
        self._is_idle.set()
        # Once the writer runs, only it changes these.
        self._written: State | None = None
        self._written_s = self._failed_s = -math.inf
        self._fault = ""
        self._must_move = False  # whether a file that is not ours to replace is still in the way
        self._restore()
        self._writer = threading.Thread(target=self._serve, name="state_file", daemon=True)
        self._writer.start()

    def tick(self, now_s: float) -> None:
        """Call it at least once a second, with a steady clock. It never touches the disk."""
        self._tell_fault()
        if self._looked_s is None:  # the engine may not have heard a sensor yet
            self._looked_s = now_s
        elif abs(now_s - self._looked_s) >= LOOK_EVERY_S and self._is_idle.is_set():
            self._looked_s = now_s
            self._is_idle.clear()
            self._offers.put(_Offer(self._engine.save(), now_s))

    def save_now(self, now_s: float) -> None:
        """After a reset, so that what was forgotten cannot come back. It does not wait either."""
        self._is_idle.clear()
        self._offers.put(_Offer(self._engine.save(), now_s, is_forced=True))

    def wait(self, timeout_s: float) -> bool:
        """Until what was handed over has been dealt with. False if the time ran out."""
        return self._is_idle.wait(timeout_s)

    def close(self, timeout_s: float = 3.0) -> None:
        """Write whatever is new, however little time has passed, and stop."""
        self._offers.put(_Offer(self._engine.save(), math.inf, is_last=True))
        self._writer.join(timeout_s)
        if self._writer.is_alive():
            self._fault = f"the disk did not answer in {timeout_s:g} s"
        self._tell_fault()

    def _restore(self) -> None:
        try:
            state = file.read_state(self.path)
        except (FileNotFoundError, NotADirectoryError):
            self._notices.announce("state_file_new", f"no state is saved in {self.path} yet")
        except (StateError, OSError) as error:
            self._refuse(_reason(error))
        else:
            self._engine.restore(state)
            self._written = saved(restored(state))  # in our own form, should it have been edited
            self._notices.announce("state_file_restored", f"starting from the state in {self.path}")

    def _refuse(self, reason: str) -> None:
        self._must_move = True
        try:
            outcome = f"It is kept as {self._move_aside()}, and a new one is started"
        except OSError:
            outcome = "It is left as it is, and nothing is saved until it can be moved"
        self._notices.warn(
            _UNUSABLE, f"starting without the state file {self.path}: {reason}. {outcome}"
        )

    def _move_aside(self) -> Path:
        file.check_is_plain(self.path)
        aside = file.keep_aside(self.path)
        self._must_move = False
        return aside

    def _tell_fault(self) -> None:
        if fault := self._fault:
            self._notices.warn(
                _UNWRITTEN,
                f"cannot write the state file {self.path} ({fault}), so the next start will not "
                "know what is learnt now: free some space, or give a state_file that is writable",
            )
            return
        self._notices.clear(_UNWRITTEN)
        if self._written is not None:
            self._notices.clear(_UNUSABLE)

    def _serve(self) -> None:
        file.remove_drafts(self.path)
        while True:
            state, now_s, is_last, is_forced = self._offers.get()
            if is_forced:
                self._written, self._failed_s = None, -math.inf
            is_due = abs(now_s - self._failed_s) >= RETRY_AFTER_S
            if is_due and is_worth_writing(state, self._written, abs(now_s - self._written_s)):
                self._write(state, now_s)
            if self._offers.empty():
                self._is_idle.set()
            if is_last:
                return

    def _write(self, state: State, now_s: float) -> None:
        try:
            if self._must_move and os.path.lexists(self.path):
                self._move_aside()
            self._must_move = False
            file.write_state(self.path, state)
        except (StateError, OSError) as error:
            self._fault, self._failed_s = _reason(error), now_s
        else:
            self._fault, self._written, self._written_s = "", state, now_s


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
