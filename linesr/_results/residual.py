"""The base of `Filaments` and `Lines`: a result has a residual only if it was fitted to an image."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from linesr._results.frozen import Frozen


class NotStored(AttributeError, ValueError):
    """A result that was read back is asked for something that its tables do not hold."""


@dataclass(frozen=True)
class Absent:
    """In a pickle of release 0.2, this stands for a field that a result lacks."""

    shape: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class ImageResult(Frozen):
    """A field of `_OPTIONAL` that is given as None is left out. Without a residual, `_shape` must be given."""

    _OPTIONAL: ClassVar[tuple[str, ...]] = ("residual",)

    _shape: tuple[int, ...] = field(default=(), kw_only=True)  # of the image

    def __post_init__(self) -> None:
        fields = vars(self)
        if fields.get("residual") is not None:
            fields["_shape"] = fields["residual"].shape
        for name in self._OPTIONAL:
            if fields.get(name) is None or isinstance(fields[name], Absent):
                fields.pop(name, None)
        super().__post_init__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _replace(self, **changes: Any) -> Self:
        lacking = {name: None for name in self._OPTIONAL if name not in vars(self)}
        return super()._replace(**lacking | changes)

    @property
    def _residual(self) -> np.ndarray | None:
        return vars(self).get("residual")

    if not TYPE_CHECKING:  # which would take every misspelt name for an attribute

        def __getattr__(self, name: str) -> Any:
            if name in self._OPTIONAL:
                raise NotStored(
                    f"This result was read back from its tables, which do not hold `{name}`. "
                    "Process the image again to get it."
                )
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}", name=name, obj=self)
