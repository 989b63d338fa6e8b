"""The columns that the user has named with --column, and the files that each holds for."""

from collections.abc import Sequence

from kf_fusion.recordings.layouts.matching import LEFT_OUT, Chosen
from kf_fusion.recordings.layouts.spellings import (
    Spelling,
    bare_name,
    chosen_column,
    name_and_unit,
)
from kf_fusion.recordings.recording import RecordingError
from kf_fusion.recordings.tables.sheet import File, Sheet


class Choices:
    """Each text is [FILE:]NAME=HEADING[:UNIT], where HEADING may be a position, from 1."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._by_file: dict[str, dict[str, Spelling]] = {"": {}}
        for text in texts:
            scope = text.partition("=")[0].rpartition(":")[0]
            name, spelling = chosen_column(text[len(scope) + bool(scope) :])
            self._by_file.setdefault(scope.strip(), {})[name] = spelling
        # Given for no file in particular, so likely to fit any table at all.
        self.loose_positions = {
            name: spelling for name, spelling in self._by_file[""].items() if spelling.is_position
        }

    def of(self, file: File, with_loose_positions: bool = True) -> Chosen:
        chosen = {
            name: spelling
            for name, spelling in self._by_file[""].items()
            if with_loose_positions or name not in self.loose_positions
        }
        for scope, columns in self._by_file.items():
            chosen |= columns if _is_meant(file, scope) else {}
        return chosen

    def check(self, used: Sequence[Sheet], recording: str) -> None:
        """A choice that has no effect is a slip."""
        for scope, columns in self._by_file.items():
            sheets = [sheet for sheet in used if not scope or _is_meant(sheet.file, scope)]
            for name, spelling in columns.items():
                if spelling.name != LEFT_OUT and not any(_has(s, spelling) for s in sheets):
                    raise RecordingError(
                        f"no table that is used from {recording} has the heading given in --column "
                        f"{scope and f'{scope}:'}{name}: check its spelling, and name all of a "
                        "sensor's columns"
                    )


def _is_meant(file: File, scope: str) -> bool:
    return scope in (file.name, file.source, file.original.name)


def _has(sheet: Sheet, spelling: Spelling) -> bool:
    if spelling.is_position and 0 < int(spelling.name) <= len(sheet.headings):
        return True
    return any(spelling.name in bare_name(name_and_unit(h)[0]) for h in sheet.headings)
