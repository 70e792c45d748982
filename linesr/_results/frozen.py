"""The base of all results: their arrays cannot be changed, also after pickling."""

from typing import Any, ClassVar, Self

import numpy as np


class Frozen:
    """Mix into a frozen dataclass to make its arrays, and its lists of arrays, read-only."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __post_init__(self) -> None:
        for value in vars(self).values():
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, np.ndarray):
                    item.flags.writeable = False

    def _replace(self, **changes: Any) -> Self:
        """As `dataclasses.replace`, but also for a result of an earlier release, which lacks some fields."""
        fields = {name: value for name, value in vars(self).items() if name in self.__dataclass_fields__}
        return type(self)(**fields | changes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        Frozen.__post_init__(self)
