"""What was seen in an image and worked around, in a sentence for the user."""

from typing import Self


class Note(str):
    """The sentence. Notes of one `kind` say the same thing, and differ at most in their figures."""

    kind: str

    def __new__(cls, text: str, kind: str = "") -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        return note


NOTHING_FOUND = "nothing found"  # the kind of the note on a field without any candidate
