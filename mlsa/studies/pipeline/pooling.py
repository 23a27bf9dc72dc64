"""Pooling level statistics that were measured in equal batches."""

import math
from collections import defaultdict

from mlsa.studies.pipeline.series import Row


def pool_batches(rows: list[Row], key: str) -> list[Row]:
    """One row per value of `key`, in rising order. Errors shrink, and scenarios add up."""
    groups = defaultdict(list)
    for row in rows:
        groups[row[key]].append(row)
    pooled = []
    for value, batches in sorted(groups.items()):
        row = {key: value, "scenarios": sum(batch["scenarios"] for batch in batches)}
        for column, first in batches[0].items():
            if column not in row and isinstance(first, int | float):
                cells = [batch[column] for batch in batches]
                row[column] = (
                    math.hypot(*cells) if column.endswith("_error") else sum(cells)
                ) / len(cells)
        pooled.append(row)
    return pooled
