"""What the page's script is given to draw, as JSON."""

import json
from base64 import b64encode
from collections.abc import Sequence
from typing import Any

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.offline.job import Outcome
from kf_fusion.offline.report.curves import Curves, share_out
from kf_fusion.offline.report.history import History
from kf_fusion.offline.report.sections import Plot, reference_path

MOST_NUMBERS = 2_200_000  # at 5⅓ bytes each, however long the run and however many its inputs
_FAR_FROM_ZERO = 1e4  # past this, a float32 would lose millimetres
_LARGEST = 1e15  # garbage beyond this would overflow it


def payload(outcome: Outcome, history: History, plots: Sequence[Plot]) -> str:
    track, timeline = history.track, history.timeline
    places = {"path": track.path, "used": track.used_fixes, "rejected": track.rejected_fixes}
    if outcome.score:
        places["reference"] = reference_path(outcome.score, track)
    share_out([*places.values(), track.covariance, *(plot.curves for plot in plots)], MOST_NUMBERS)
    data = {
        "duration": history.clock.now_s,
        "plots": [{"style": plot.style, **_packed(plot.curves)} for plot in plots],
        "track": {
            **{name: _packed(curves, columns=2) for name, curves in places.items()},
            "covariance": _packed(track.covariance),
            "yaw": next(number for number, plot in enumerate(plots) if plot.curves is track.yaw),
            "anchors": track.anchors(),
            "isLocal": outcome.is_local,
        },
        "modes": timeline.modes,
        "readiness": timeline.readiness,
        "solutions": [item for item in timeline.solutions.items() if item[1]],
        "inputs": list(timeline.statuses.items()),
        "cuts": timeline.cuts,
        "events": [
            {"t": t, "level": notice.level.name.lower(), "key": notice.key, "text": notice.text}
            for notice, t, _ in timeline.events
        ],
        "problems": sorted(timeline.problems.items()),
    }
    # With no "<", nothing in it can end the element that holds it.
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _packed(curves: Curves, columns: int | None = None) -> dict[str, Any]:
    t, *values = curves.rows().T
    return {
        "names": curves.names[:columns],
        "count": curves.count,
        "bucket": curves.bucket_s,
        "t": _column(t),
        "columns": [_column(column) for column in values[:columns]],
    }


def _column(values: Array) -> tuple[float, str]:
    """An offset, and what is left of each value as a little-endian float32, in base64."""
    values = values.clip(-_LARGEST, _LARGEST)
    known = values[~np.isnan(values)]
    middle = float(np.median(known)) if len(known) else 0.0
    offset = middle if abs(middle) > _FAR_FROM_ZERO else 0.0
    return offset, b64encode((values - offset).astype("<f4").tobytes()).decode()
