"""One recording through the node's engine, to files and an account of how it went."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.health import Health, InputHealth, Level, Notice, Notices
from kf_fusion.fusion.health.notices import WITHDRAWN
from kf_fusion.fusion.planar import levelled
from kf_fusion.fusion.readings import SECOND, Reading, StaticTransform
from kf_fusion.fusion.sources import INPUT_OF
from kf_fusion.offline.coverage import Coverage
from kf_fusion.offline.ending import Ending
from kf_fusion.offline.job import Job, Outcome
from kf_fusion.offline.observers import Observers
from kf_fusion.offline.outages import TrueRates
from kf_fusion.offline.report.history import History
from kf_fusion.offline.run_clock import RunClock
from kf_fusion.offline.states import States
from kf_fusion.offline.trace import Trace
from kf_fusion.recordings import Recording, RecordingError, open_recording
from kf_fusion.recordings.atomic import atomically, check_apart
from kf_fusion.recordings.recording import Arrival, Listener
from kf_fusion.recordings.tracks import TrackWriter, open_track
from kf_fusion.wire.local_output import LocalOutput

if TYPE_CHECKING:
    from kf_fusion.recordings.reference import Reference

# Wraps a long iteration, given its length and what to call it.
Progress = Callable[[Iterable[Any], int, str], Iterable[Any]]
_Stream = Iterable[Arrival]

_BATCH_ROWS = 500
_MOST_OF_A_KIND = 5
_CUT_KINDS = ("gps", "gps_velocity", "heading")
_NO_LOCAL_TRACK = (
    "gives no local track: record wheel odometry, external odometry or body velocity too"
)


def replay(
    job: Job, on_notice: Listener | None = None, progress: Progress | None = None
) -> Outcome:
    """Raises RecordingError, having written nothing, if there is no track to give."""
    return _Replay(job, on_notice, progress or (lambda items, _, __: items)).run()


class _Replay:
    def __init__(self, job: Job, on_notice: Listener | None, progress: Progress) -> None:
        self._job, self._on_notice, self._progress = job, on_notice, progress
        self._said: list[Notice] = []
        self._kinds: Counter[str] = Counter()
        self._notices = Notices(self._say)
        self._clock = RunClock()
        self._coverage = Coverage(self._clock)
        self._is_running = False  # so that a notice is about the present time
        self._trace: Trace | None = None
        self._ending = Ending()
        self._history = History(self._clock) if job.report else None
        self._rows = self._lag_ns = 0
        self._cut: Counter[str] = Counter()
        self._local_writers: list[TrackWriter] = []
        self._local_rows: list[Estimate] = []
        self._has_local_rows = False
        self._true_rates = TrueRates()

    def run(self) -> Outcome:
        job, settings = self._job, self._job.settings
        with ExitStack() as stack:
            recording = stack.enter_context(
                open_recording(job.input, job.topics, self._say, settings, job.columns)
            )
            self._places, receivers = recording.inputs_of("gps", "pose"), recording.inputs_of("gps")
            if not receivers:
                self._do_without_gps(recording)
            is_local = not self._places
            self._wants_local = is_local or bool(job.local_outputs)
            # A score compares the track with the fixes of one receiver.
            self._receiver = next(iter(receivers), "gps")
            if job.reference or job.outages:
                self._trace = Trace(settings.of_input(self._receiver))
            reference = self._reference(recording)
            kept = [*job.keep, *filter(None, [reference and reference.file])]
            check_apart(job.targets, recording, kept)
            self._states = States(job, self._notices)
            writers, self._local_writers = (
                [stack.enter_context(open_track(path, settings, in_odom)) for path in paths]
                for paths, in_odom in ((job.outputs, is_local), (job.local_outputs, True))
            )
            page = stack.enter_context(atomically(job.report)) if job.report else None
            if self._trace:
                writers.append(self._trace.add_rows)
            if self._history:
                writers.append(self._history.track.add_rows)

            engine, estimates = self._estimates(recording)
            while batch := list(islice(estimates, _BATCH_ROWS)):
                self._rows += len(batch)
                for write in writers:
                    write(batch)
            outcome = self._conclude(recording, engine, reference)
            if page and self._history:
                from kf_fusion.offline.report.page import render

                page.write_text(render(outcome, self._history), "utf-8", errors="replace")
            self._states.save(engine)
        return outcome

    def _do_without_gps(self, recording: Recording) -> None:
        job = self._job
        asked: dict[str, object] = {"--drop-gps": job.outages}
        if not self._places:
            asked |= {"--smooth": job.smooth, "--reference": job.reference}
        for option in filter(asked.get, asked):
            raise RecordingError(f"{option} needs fixes, and {recording.path} has none: drop it")
        if not self._places:
            self._notices.mention(
                "local_track", f"with no GPS, the track is the one in {job.settings.odom_frame}"
            )

    def _reference(self, recording: Recording) -> "Reference | None":
        if self._job.reference is None:
            return None
        from kf_fusion.recordings.reference import load_reference

        return load_reference(self._job.reference, recording, self._notices)

    def _estimates(self, recording: Recording) -> tuple[Engine, Iterator[Estimate]]:
        new_engine = partial(Engine, self._job.settings, self._say, follows_local=self._wants_local)
        if not self._job.smooth:
            engine = new_engine(observer=self._history)
            return engine, self._filtered(engine, recording)
        from kf_fusion.offline.smoothing import Smoother

        smoother = Smoother()
        engine = new_engine(
            observer=Observers(smoother, self._history) if self._history else smoother
        )
        count = sum(1 for _ in self._filtered(engine, recording))
        rows = iter(self._progress(smoother.smoothed(), count, "smoothing"))
        return engine, map(levelled, rows) if self._job.settings.planar else rows

    def _filtered(self, engine: Engine, recording: Recording) -> Iterator[Estimate]:
        self._states.restore(engine)
        stream = self._timed(self._progress(recording.arrivals(), recording.count, "filtering"))
        if self._trace:
            stream = self._traced(stream, engine, self._trace, recording.inputs_of(*_CUT_KINDS))
        if history := self._history:
            stream = self._watched(stream, engine, history)
        is_local, heard_s = not self._places, self._ending.heard_s
        feed = self._with_local(engine, is_local) if self._wants_local else engine.feed
        for arrival_ns, reading, input_name in stream:
            heard_s[input_name or INPUT_OF.get(type(reading), "")] = self._clock.now_s
            if estimate := feed(reading, arrival_ns, input_name):
                self._lag_ns = arrival_ns - estimate.stamp_ns
                self._coverage.add_row()
                if history:
                    history.track.expect_row(self._clock.time_of(estimate.stamp_ns))
                yield estimate
        # Counted only now, or the health would have called them rejected.
        for name, count in self._cut.items():
            engine.count_dropped(name, "cut out", count)
        engine.finish()
        self._write_local_rows()
        self._health = engine.health()

    def _with_local(
        self, engine: Engine, is_local: bool
    ) -> Callable[[Reading, int, str | None], Estimate | None]:
        """A `feed` that keeps the track in odom too, and gives that one if `is_local`."""
        odometry = LocalOutput(engine)

        def feed(reading: Reading, arrival_ns: int, input_name: str | None) -> Estimate | None:
            in_map = engine.feed(reading, arrival_ns, input_name)
            if isinstance(reading, StaticTransform):
                return None
            if local := odometry.after(reading.stamp_ns or arrival_ns, in_map):
                self._local_rows.append(local)
                if len(self._local_rows) == _BATCH_ROWS:
                    self._write_local_rows()
            return local if is_local else in_map

        return feed

    def _write_local_rows(self) -> None:
        rows, self._local_rows = self._local_rows, []
        for write in self._local_writers if rows else ():
            write(rows)
        self._has_local_rows |= bool(rows)

    def _timed(self, stream: _Stream) -> _Stream:
        for item in stream:
            self._clock.advance(item[0])
            self._is_running = True
            yield item
        self._is_running = False

    def _watched(self, stream: _Stream, engine: Engine, history: History) -> _Stream:
        for arrival_ns, reading, input_name in stream:
            history.watch_silence(engine)
            if name := input_name or INPUT_OF.get(type(reading)):
                history.add_reading(name, reading, arrival_ns)
            yield arrival_ns, reading, input_name
            history.watch_health(engine)
        history.watch_health(engine, is_last=True)

    def _traced(self, stream: _Stream, engine: Engine, trace: Trace, of_gps: list[str]) -> _Stream:
        """The stream without the outages, noting what passes in the trace."""
        due_ns = None
        for arrival_ns, reading, input_name in stream:
            if due_ns is None:
                trace.start_ns = due_ns = arrival_ns
            name = input_name or INPUT_OF.get(type(reading), "")
            elapsed_s = trace.seconds(arrival_ns)
            is_outage = any(outage.covers(elapsed_s) for outage in self._job.outages)
            is_cut = is_outage and name in of_gps
            if not name or name == self._receiver:
                trace.add_reading(arrival_ns, reading, is_cut)
            if self._history:
                self._history.timeline.add_cut(self._clock.now_s, is_outage)
            if is_cut:
                self._cut[name] += 1
            else:
                yield arrival_ns, reading, input_name
            if self._job.outages and name in of_gps and not isinstance(reading, StaticTransform):
                self._true_rates.hear(name, reading.stamp_ns or arrival_ns)
            if arrival_ns >= due_ns:
                trace.add_health(arrival_ns, engine.health())
                due_ns = arrival_ns + SECOND

    def _conclude(
        self, recording: Recording, engine: Engine, reference: "Reference | None"
    ) -> Outcome:
        job, health = self._job, self._true_rates.put_in(self._health)
        if not self._rows:
            raise RecordingError(_why_no_track(recording, health, self._has_local_rows))
        if job.local_outputs and not self._has_local_rows:
            raise RecordingError(f"{recording.path} {_NO_LOCAL_TRACK}")
        for problem in self._ending.problems(health, self._clock.now_s):
            if self._kinds[problem.key + WITHDRAWN] >= _MOST_OF_A_KIND:
                self._kinds[problem.key] = 0  # the last that was shown of it took it back
            if not self._kinds[problem.key]:
                onset_s = self._history.timeline.onset(problem.key) if self._history else None
                self._say_of(problem, onset_s)
        for t, leap_s in self._clock.leaps:
            text = f"the recording's clock leaps by {leap_s:+.0f} s, which the times here leave out"
            self._say_of(Notice(Level.OK, "recording_leap", text), t)
        for notice, t in self._coverage.notices():
            self._say_of(notice, t)
        score, costs = None, []
        if self._trace:
            from kf_fusion.offline.scoring import Scorer

            self._trace.allow_for_lag(self._lag_ns)
            scorer = Scorer(self._trace, job.settings.clock_offset, health.clock_offset_s)
            score = scorer.score(reference) if reference else scorer.score_cut_fixes()
            costs = scorer.outage_costs(reference)
        if job.outages and not self._cut:
            self._notices.warn(
                "nothing_cut",
                f"--drop-gps cut out no fixes: give times within its {self._clock.now_s:.0f} s",
            )
        if (
            reference
            and not reference.points.is_geodetic
            and engine.datum
            and not (job.settings.datum or job.load_state)
        ):
            self._notices.warn(
                "reference_origin",
                f"{reference.name} is in metres, taken as east and north of the first fix: "
                "set datum to its true origin, or give a reference in degrees",
            )
        return Outcome(
            job,
            recording.sources,
            self._rows,
            self._coverage.duration_s,
            health,
            self._said,
            score,
            tuple(costs),
            tuple(self._places),
        )

    def _say(self, notice: Notice) -> None:
        self._say_of(notice, self._clock.now_s if self._is_running else None)

    def _say_of(self, notice: Notice, t: float | None) -> None:
        """Tell a notice about this time, or about none."""
        self._kinds[notice.key] += 1
        if self._kinds[notice.key] == _MOST_OF_A_KIND:
            notice = notice._replace(text=f"{notice.text} (more of these are not shown)")
        is_listed = self._kinds[notice.key] <= _MOST_OF_A_KIND
        if self._history:
            self._history.timeline.add_notice(notice, t, is_listed)
        if is_listed:
            self._said.append(notice)
            if self._on_notice:
                self._on_notice(notice)


def _why_no_track(recording: Recording, health: Health, has_local_rows: bool) -> str:
    name = next(iter(recording.inputs_of("gps", "pose")), None)
    if name is None:
        return f"{recording.path} {_NO_LOCAL_TRACK}"
    heard = health.inputs.get(name) or InputHealth(0, {}, None, None)
    one, many = ("fix", "fixes") if recording.kinds[name] == "gps" else ("pose", "poses")
    dropped = ", ".join(f"{count} {reason}" for reason, count in heard.dropped.items())
    fault = f"too few {many} for a track" if heard.used else f"no usable {one}"
    return (
        f"{recording.path} has {fault} in {recording.sources[name]}"
        f"{f' (dropped: {dropped})' if dropped else ''}: give a recording with valid {many}"
        + ", or for the local track alone add -p gps:=false --gps none"
        * (has_local_rows and name == "gps")
    )
