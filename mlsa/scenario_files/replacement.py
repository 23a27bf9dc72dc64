"""`--scenarios`: a model's functions on the table in a file."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mlsa.sampling.model import Model, with_table
from mlsa.sampling.table import Table
from mlsa.scenario_files.flags import naming_flags, reading_options
from mlsa.scenario_files.read import read_scenarios

_FAR_FROM_NORMAL = 8  # a column's mean: no stress of a standard normal goes so far


def on_file(model: Model, path: str, weights: str | None, flags: Mapping[str, str]) -> Model:
    """Its functions get the rows in the form that they expect: by name, or as an array."""
    with naming_flags():
        new, old = Table.of(read_scenarios(path, **reading_options(flags)), weights), model._table
    if old and new.values.ndim != old.values.ndim:
        layout = "long: give --by and --time" if old.values.ndim > 2 else "wide"
        raise ValueError(f"the model's own table is {layout}")
    if old and weights is None and old.weights.min() < old.weights.max():
        raise ValueError("the model's own rows have weights; give --weights for those of the file")
    if old and old.names is not None:
        if lacking := [name for name in old.names if name not in (new.names or ())]:
            raise ValueError(f"{path} lacks the model's column {lacking[0]!r}")
        places = [(new.names or ()).index(name) for name in old.names]  # and no others
        return with_table(model, replace(new, values=new.values[places], names=old.names))
    wanted = len(old.values) if old else model.outer_dim
    if len(new.values) != wanted or new.values.ndim > 2:
        raise ValueError(
            f"the model takes {wanted} number(s) for a scenario, but {path} has "
            f"{new.values[..., 0].size}"
        )
    if not old and (np.abs(new.values.mean(axis=1)) > _FAR_FROM_NORMAL).any():
        raise ValueError(
            f"the model takes standard normals, and the numbers in {path} are not; for real risk "
            "factors, build the Model with scenarios="
        )
    return with_table(model, replace(new, names=None))
