"""What was seen in an image and worked around, in a sentence for the user."""

import re
from collections.abc import Iterable, Mapping
from typing import Self, TypeVar

Place = TypeVar("Place")

NOTHING_FOUND = "nothing found"  # the kind of the note on a field without any candidate


class Note(str):
    """The sentence. Notes of one `kind` say the same thing, and differ at most in their figures.

    A note that is given to `warnings.warn` keeps its kind.
    """

    kind: str

    def __new__(cls, text: str, kind: str = "") -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        return note


def kind_of(text: str) -> str:
    """A plain sentence, such as another library's warning, is of one kind with those that differ only in figures."""
    return text.kind if isinstance(text, Note) and text.kind else re.sub(r"[0-9.]+", "", text)


def group_by_kind(notes: Mapping[Place, Iterable[str]]) -> dict[str, dict[Place, str]]:
    """For each kind, the places that have such a note. A movie would otherwise give hundreds of messages."""
    groups: dict[str, dict[Place, str]] = {}
    for place, texts in notes.items():
        for text in texts:
            groups.setdefault(kind_of(text), {})[place] = text
    return groups
