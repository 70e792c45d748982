"""The `Filaments` of a plane as bytes, without the residual. Unlike a pickle, they cannot run code when read."""

import io
import json
from typing import Any

import numpy as np

from linesr._results.filaments import PER_FILAMENT, PER_POINT, Filaments


def pack(filaments: Filaments) -> bytes:
    arrays: dict[str, Any] = {name: getattr(filaments, name) for name in PER_FILAMENT}
    arrays |= {name: np.concatenate(getattr(filaments, name) or [np.empty(0)]) for name in PER_POINT}
    plain = {
        "counts": [len(path) for path in filaments.paths],
        "sigma": np.asarray(filaments.sigma, float).tolist(),
        "shape": list(map(int, filaments._shape)),
        "area": int(filaments._area_used),
        "black_ridges": bool(filaments._black_ridges),
    }
    packed = io.BytesIO()
    np.savez(packed, plain=json.dumps(plain), **arrays)
    return packed.getvalue()


def unpack(packed: bytes) -> Filaments:
    with np.load(io.BytesIO(packed)) as arrays:
        plain = json.loads(arrays["plain"].item())
        fields: dict[str, Any] = {name: arrays[name] for name in PER_FILAMENT}
        fields |= {name: np.split(arrays[name], np.cumsum(plain["counts"], dtype=int))[:-1] for name in PER_POINT}
    sigma = tuple(plain["sigma"]) if isinstance(plain["sigma"], list) else plain["sigma"]
    fields |= {"sigma": sigma, "residual": None, "_shape": tuple(plain["shape"])}
    return Filaments(**fields, _area=plain["area"], _black_ridges=plain["black_ridges"])
