"""Write a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any


@contextmanager
def writing(path: Path, mode: str = "wb", **options: Any) -> Iterator[IO[Any]]:
    """Open a hidden file beside `path`, which takes its place once it is complete and on the disk."""
    draft = path.with_name(f".{path.name}.draft")  # always the same name, so the next run clears what a kill left
    try:
        with open(draft, mode, **options) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
