"""Records and arrays as JSON data. Reading them back runs no code from the file."""

import base64
import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

_TYPES = {"f": "<f8", "i": "<i8", "u": "<u8", "b": "|b1"}  # the same on every machine


def to_data(value: Any) -> Any:
    """A record gains the name of its class, and an array becomes its bytes in base 64."""
    if dataclasses.is_dataclass(value):
        fields = {one.name: to_data(getattr(value, one.name)) for one in dataclasses.fields(value)}
        return {"record": type(value).__name__, **fields}
    if isinstance(value, np.ndarray):
        kind = _TYPES[value.dtype.kind]
        text = base64.b64encode(value.astype(kind).tobytes()).decode()
        return {"array": kind, "shape": list(value.shape), "bytes": text}
    if isinstance(value, tuple | list):
        return [to_data(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def from_data(data: Any, classes: Iterable[type]) -> Any:
    """Only records of these `classes` are built. Lists come back as tuples."""
    known = {one.__name__: one for one in classes}

    def read(item: Any) -> Any:
        if isinstance(item, list):
            return tuple(map(read, item))
        if not isinstance(item, dict):
            return item
        if "array" in item:
            kind = _TYPES[np.dtype(item["array"]).kind]
            flat = np.frombuffer(base64.b64decode(item["bytes"], validate=True), kind)
            return flat.reshape(item["shape"]).copy()
        return known[item["record"]](**{k: read(x) for k, x in item.items() if k != "record"})

    return read(data)
