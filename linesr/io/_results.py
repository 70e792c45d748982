"""The results folder of one input: the names of its files, and its record, run.json. See docs/outputs.md."""

import json
import re
from numbers import Real
from pathlib import Path
from typing import Any

from linesr.io._atomic import writing
from linesr.io._stack import PlaneIndex
from linesr.io._tables import AXES, ENDPOINT_COLUMNS

RECORD_NAME = "run.json"
SUMMARY_NAME, FIELDS_NAME, GROUPS_NAME = "summary.csv", "fields.csv", "groups.svg"  # beside the results folders
UNFINISHED = ".unfinished"  # the subfolder with the planes that are done, and a record of whose they are
OUTPUT_NAMES = (
    r"run\.json",
    r"(lines|filaments|points|planes|branches)\.csv",
    r"filaments(-(series|t|c)\d+)*\.swc",
    r"hidden(_points)?\.csv",
    r"(superres|restored)(-\d+)?\.tif",
    r"rois(-\d+)?\.zip",
    r"(overlay|summary)\.png",
    r"tracks\.csv|tracks(-\d+)?\.png",
    r"runs\.csv|kymograph(-\d+)?\.tif|overlay-\d+\.png",
)
# Each job's tables, with the columns that place its traces.
GEOMETRY: dict[str, dict[str, tuple[str, ...]]] = {
    "detect": {"lines": ENDPOINT_COLUMNS},
    "trace": {"filaments": (), "points": ("row", "col")},
    "kymograph": {"runs": ENDPOINT_COLUMNS},
    "restore": {},
    "track": {"filaments": (), "points": ("row", "col")},
}
# What linesr relies on in a record. A list holds the form of its items.
RECORD_FORM = {
    "job": str,
    "settings": dict,
    "input": {"path": str, "relative_path": str, "files": [{"name": str, "size": int, "stamp": str, "sha256": str}]},
    "series": [{"shape": [int], "pixel_size_um": list | None, "frame_interval_s": Real | None}],
    "planes": [
        {
            **dict.fromkeys((*PlaneIndex._fields, "count"), int),
            "length": Real | None,
            "length_um": Real | None,
            "sigma": list | None,
        }
    ],
    "outputs": [str],
    "messages": [str],
}

Record = dict[str, Any]


def has_output_name(path: Path) -> bool:
    return bool(re.fullmatch("|".join(OUTPUT_NAMES), path.name.lower()))


def is_output(path: Path) -> bool:
    """Whether linesr wrote this file."""
    return has_output_name(path) and any((path.parent / name).exists() for name in (RECORD_NAME, UNFINISHED))


def has_volumes(record: Record) -> bool:
    """Whether each of its planes is a whole z-stack."""
    return isinstance(record.get("settings"), dict) and bool(record["settings"].get("three_d"))


def geometry_of(record: Record) -> dict[str, tuple[str, ...]]:
    """As `GEOMETRY`. In a volume, the z of a point is its depth, and not the slice that it is filed under."""
    return GEOMETRY[record["job"]] | ({"points": AXES} if has_volumes(record) else {})


def _format_version(record: Record) -> int:
    """Releases that know only version 1 would call a restoration's folder damaged, and misread paths in 3-D."""
    return 2 if record.get("job") == "restore" or has_volumes(record) else 1


def write_record(path: Path, record: Record) -> None:
    with writing(path, "w", encoding="ascii") as file:
        text = json.dumps({"format_version": _format_version(record)} | record, indent=1, allow_nan=False)
        file.write(text + "\n")


def read_record(path: Path) -> Record:
    """The run.json of results that have tables."""
    record = read_any_record(path)
    if not GEOMETRY[record["job"]]:
        raise ValueError(
            f"{path.parent} holds a restored image, and no filaments or lines. Open its restored.tif as an image, "
            "or run `linesr trace` on the input to measure filaments."
        )
    return record


def read_any_record(path: Path) -> Record:
    """Read a run.json. ValueError if it is damaged, is another program's, or has a newer format."""
    try:
        record = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is damaged ({error}). Delete its folder, and process the image again.") from None
    version = record.get("format_version") if isinstance(record, dict) and "linesr_version" in record else None
    known = _format_version(record) if version else 1
    if isinstance(version, int) and version > known:
        raise ValueError(
            f"{path} has the format version {version}, from linesr {record['linesr_version']}, "
            f"and this linesr reads such results up to version {known}. Upgrade linesr."
        )
    if not (version == known and _has_form(record, RECORD_FORM) and record["job"] in GEOMETRY):
        raise ValueError(f"{path} is not as linesr writes it. Delete its folder, and process the image again.")
    return record


def _has_form(value: Any, form: Any) -> bool:
    if isinstance(form, dict):
        return isinstance(value, dict) and all(key in value and _has_form(value[key], form[key]) for key in form)
    if isinstance(form, list):
        return isinstance(value, list) and all(_has_form(item, form[0]) for item in value)
    return isinstance(value, form)
