"""All that a campaign keeps: its terms, and each round's calls with their results.

Fits and estimates are computed again from these, so the file outlives a change to the estimator.
"""

import enum
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mlsa import files, stored
from mlsa.risk.records import Labels
from mlsa.sampling.columns import Columns
from mlsa.sampling.table import Table

FORMAT_VERSION = 1
SAME = 1e-9  # the relative distance of two equal results, as a spreadsheet drops the last digits


class Purpose(enum.IntEnum):
    """Of a call. `SHORT` and `LONG` ones test the model for a bias at few paths."""

    DRAWN = 0
    FOLLOW_UP = 1
    SHORT = 2
    LONG = 3


@dataclass(frozen=True)
class Results:
    """That exist already: scenarios, the means of their parts in rows, and their paths."""

    values: np.ndarray
    means: np.ndarray
    paths: np.ndarray


@dataclass(frozen=True)
class Terms:
    """The first `training_rounds` of the `rounds` fit the proxy."""

    columns: Columns
    labels: tuple[Labels, ...]
    values: np.ndarray
    weights: np.ndarray
    alphas: tuple[float, ...]
    budget: float
    rounds: int
    training_rounds: int
    seed: int
    call_cost: float
    min_paths: int
    parts: tuple[str, ...]
    fitting: Results | None

    @property
    def table(self) -> Table:
        return Table(self.values, self.weights, self.columns.names, Labels.index(self.labels))


@dataclass(frozen=True)
class Order:
    """One round's calls: their `rows` in the table, `paths`, `seeds` and `purposes`.

    `missed` and `expected` are those of a `Design`, for each row of the table. `means` has a row
    for each part. It is NaN where no result has come, as are `errors` that were not stated. Once
    the round `is_closed`, such calls have failed.
    """

    first_call: int
    rows: np.ndarray
    paths: np.ndarray
    seeds: np.ndarray
    purposes: np.ndarray
    missed: np.ndarray
    expected: np.ndarray
    means: np.ndarray
    errors: np.ndarray
    is_closed: bool = False

    @property
    def calls(self) -> np.ndarray:
        """Their numbers."""
        return self.first_call + np.arange(self.rows.size)

    @property
    def is_answered(self) -> np.ndarray:
        return ~np.isnan(self.means[0])


def joined(orders: tuple[Order, ...], name: str) -> np.ndarray:
    return np.concatenate([getattr(order, name) for order in orders], axis=-1)


def checksum(data: Any) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()


def save(path: Path, terms: Terms, orders: tuple[Order, ...]) -> None:
    data = stored.to_data((terms, orders))
    whole = {"campaign_format": FORMAT_VERSION, "checksum": checksum(data), "state": data}
    files.write_atomically(path, json.dumps(whole) + "\n")


def load(path: Path) -> tuple[Terms, tuple[Order, ...]]:
    raw = path.expanduser().read_bytes()
    try:
        whole = json.loads(raw)
        if (version := whole["campaign_format"]) > FORMAT_VERSION:
            raise ValueError(f"it has format {version}, which needs a newer mlsa")
        if checksum(whole["state"]) != whole["checksum"]:
            raise ValueError("it was damaged or edited")
        return stored.from_data(whole["state"], (Terms, Order, Results, Columns, Labels))
    except (ValueError, TypeError, KeyError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is not a campaign that this mlsa can read: {cause}") from None
