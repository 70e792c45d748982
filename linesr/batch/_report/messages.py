"""What a user should know about a finished input."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from linesr._runtime.notes import NOTHING_FOUND, group_by_kind
from linesr._version import __version__
from linesr.batch._plan.plane_names import name_planes
from linesr.batch._store.saved_planes import SavedPlanes
from linesr.io._results import GEOMETRY, Record
from linesr.io._stack import PlaneIndex

FactsByPlane = Mapping[PlaneIndex, dict[str, Any]]


def input_messages(saved: SavedPlanes, count: int) -> list[str]:
    """`count` is the number of lines in all its planes."""
    facts = {index: saved.checkpoint.facts(index) for index in saved.indices}
    return [
        *dict.fromkeys(note for selection in saved.selections for note in selection.notes),
        *saved.notes,
        *_plane_warnings(saved, facts, count),
        *_on_coverage(saved, facts),
        *_on_what_was_missed(saved, facts, count),
    ]


def _about(saved: SavedPlanes, some: Collection[PlaneIndex], text: str) -> str:
    total = len(saved.indices)
    names = f" ({name_planes(some, saved.selections)})" if len(some) < total else ""
    return f"In {len(some)} of {total} {saved.unit}s{names}: {text}" if total > 1 else text


def _plane_warnings(saved: SavedPlanes, facts: FactsByPlane, count: int) -> Iterator[str]:
    groups = group_by_kind({index: [*plane["warnings"], *plane.get("notes", ())] for index, plane in facts.items()})
    if not count:  # one message then says so of the whole input
        groups.pop(NOTHING_FOUND, None)
    for alike in groups.values():
        yield _about(saved, alike, next(iter(alike.values())))


def _on_coverage(saved: SavedPlanes, facts: FactsByPlane) -> Iterator[str]:
    if missing := [index for selection in saved.selections for index in selection.indices() if index not in facts]:
        yield (
            f"{len(missing)} of {len(facts) + len(missing)} {saved.unit}s were left out "
            f"({name_planes(missing, saved.selections)}): the file lists them without holding them, "
            "or they are wholly NaN or masked."
        )
    if older := [index for index, plane in facts.items() if plane.get("linesr_version") != __version__]:
        yield (
            f"{len(older)} of {len(facts)} {saved.unit}s were done by an earlier release of linesr, before the run was "
            f"stopped ({name_planes(older, saved.selections) or 'the only one'}), and may differ from the others for "
            "that reason alone. Give --overwrite to do all alike."
        )


def _on_what_was_missed(saved: SavedPlanes, facts: FactsByPlane, count: int) -> Iterator[str]:
    settings = saved.settings
    if left_out := sum(plane.get("left_out", 0) for plane in facts.values()):
        yield _left_out_message(left_out, count, settings.min_significance)
    other, advice = ("bright", "leave out") if settings.black_ridges else ("dark", "add")
    remedy = f"{advice} --black-ridges, and give --overwrite."
    if inverted := _of_polarity(facts, 1 if settings.black_ridges else -1):
        text = f"The lines look {other}. If they are, {remedy}"
        yield text if len(inverted) == len(facts) else _about(saved, inverted, text)
    elif GEOMETRY[settings.job] and not (count or left_out):
        yield f"No line was found: the field may be empty, out of focus or too dim. If the lines are {other}, {remedy}"


def _of_polarity(facts: FactsByPlane, sign: int) -> list[PlaneIndex]:
    """The planes of each channel in which most planes have lines of this sign."""
    channels: dict[tuple[int, int], list[PlaneIndex]] = {}
    for index in facts:
        channels.setdefault((index.series, index.c), []).append(index)
    votes = {key: sum(sign * facts[index]["polarity"] for index in own) for key, own in channels.items()}
    return [index for key, own in channels.items() if votes[key] > len(own) / 2 for index in own]


def _left_out_message(left_out: int, count: int, threshold: float | None) -> str:
    candidates, them = ("1 candidate was", "it") if left_out == 1 else (f"{left_out:,} candidates were", "them")
    cause = "as noise or texture" if threshold is None else f"with a significance below {threshold:g}"
    opening = "" if count else "No filament was found: "
    return f"{opening}{candidates} left out {cause}; to get {them}, give --min-significance 0 and --overwrite."


def record_messages(record: Record) -> list[str]:
    """Its own messages, and what a reader of its figures must know besides."""
    messages = list(record["messages"])
    if len(counts := counts_by_channel(record)) > 1:
        each = ", ".join(f"{count} in channel {channel}" for channel, count in counts.items())
        messages.append(f"The count and length are over {len(counts)} channels: {each}. Give --channel for one alone.")
    if record.get("corrected"):
        messages.append("These results were corrected in napari, and only --overwrite replaces them.")
    elif record["linesr_version"] != __version__:
        messages.append(
            f"These results are from linesr {record['linesr_version']}, and may differ from those of {__version__} "
            "for that reason alone. Give --overwrite to replace them."
        )
    return messages


def counts_by_channel(record: Record) -> dict[int, int]:
    counts: Counter[int] = Counter()
    for plane in record["planes"] if GEOMETRY[record["job"]] else ():
        counts[plane["c"]] += plane["count"]
    return dict(sorted(counts.items()))
