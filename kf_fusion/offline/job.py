"""What a replay is asked to do, and how it went."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from kf_fusion.fusion.health import Health, Level, Notice
from kf_fusion.fusion.health.notices import WITHDRAWN
from kf_fusion.fusion.settings import Settings
from kf_fusion.offline.outages import Outage
from kf_fusion.recordings import Topics

if TYPE_CHECKING:
    from kf_fusion.offline.scoring import OutageCost, Score


@dataclass(frozen=True)
class Job:
    input: Path
    settings: Settings = field(default_factory=Settings)
    topics: Topics = field(default_factory=Topics)
    outputs: tuple[Path, ...] = ()
    report: Path | None = None
    smooth: bool = False
    reference: str | None = None
    outages: tuple[Outage, ...] = ()
    keep: tuple[Path, ...] = ()  # other files that must not be written over
    columns: tuple[str, ...] = ()  # each NAME=HEADING[:UNIT]
    local_outputs: tuple[Path, ...] = ()  # for the track in odom
    load_state: Path | None = None
    save_state: Path | None = None

    @property
    def targets(self) -> list[Path]:
        """All that it writes."""
        return [*self.outputs, *self.local_outputs, *filter(None, [self.report, self.save_state])]


@dataclass(frozen=True)
class Outcome:
    job: Job
    sources: dict[str, str]
    rows: int
    duration_s: float
    health: Health  # at the end
    notices: list[Notice]  # all that was said on the way
    score: "Score | None" = None
    outage_costs: "tuple[OutageCost, ...]" = ()
    places: tuple[str, ...] = ("gps",)  # the inputs that give a position in the map

    @property
    def warnings(self) -> list[Notice]:
        """Less those that were withdrawn."""
        warnings: list[Notice] = []
        for notice in self.notices:
            warnings = [w for w in warnings if w.key + WITHDRAWN != notice.key]
            if notice.level > Level.OK:
                warnings.append(notice)
        return warnings

    @property
    def level(self) -> Level:
        return max((warning.level for warning in self.warnings), default=Level.OK)

    @property
    def is_local(self) -> bool:
        """With no GPS and no map pose, the only track is the one in odom."""
        return not self.places

    @property
    def has_arrivals(self) -> bool:
        """Topics have times of arrival; files have only stamps."""
        return next(iter(self.sources.values())).startswith("/")
