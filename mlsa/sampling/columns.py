"""The risk factors that make up a scenario, and finding them in another table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsa.files import spreadsheet_text
from mlsa.sampling.model import Model
from mlsa.sampling.table import LAYOUT, Table, read_rows


@dataclass(frozen=True)
class Columns:
    """`shape` is (columns,) or (columns, steps). Normals and plain arrays have no `names`."""

    names: tuple[Any, ...] | None
    shape: tuple[int, ...]

    @classmethod
    def of(cls, model: Model) -> "Columns":
        return cls.of_table(model._table) if model._table else cls(None, (model.outer_dim,))

    @classmethod
    def of_table(cls, table: Table) -> "Columns":
        names = table.names and tuple(x if isinstance(x, int) else str(x) for x in table.names)
        return cls(names, table.values.shape[:-1])

    @property
    def titles(self) -> list[str]:
        return [str(name) for name in self.names or (f"x{i}" for i in range(self.shape[0]))]

    @property
    def flat_titles(self) -> list[str]:
        """One for each number. The steps of a path count from 0."""
        steps = [f"[{step}]" for step in range(self.shape[1])] if self.shape[1:] else [""]
        return [title + step for title in self.titles for step in steps]

    def table(self, scenarios: Any, name: str, others: tuple[str, ...] = ()) -> Table:
        """These columns of the `scenarios`, by name where both have names.

        Without names, they are all its columns of numbers but the `others`.
        """
        shape = self.shape
        if hasattr(scenarios, "columns"):
            scenarios, shape = self._chosen(scenarios, name, others)
        try:
            values = read_rows(scenarios)
        except (TypeError, ValueError) as error:
            raise type(error)(str(error).replace("scenarios", name, 1)) from None
        if values.shape[:-1] != shape:
            found, wanted = (" by ".join(map(str, one)) for one in (values.shape[:-1], shape))
            raise ValueError(f"a scenario has {wanted} number(s), but those in {name} have {found}")
        count = values.shape[-1]
        return Table(values.reshape(*self.shape, count), np.full(count, 1 / count), self.names)

    def _chosen(
        self, frame: Any, name: str, others: tuple[str, ...]
    ) -> tuple[Any, tuple[int, ...]]:
        # A file of calls puts an apostrophe before a name that starts like a formula.
        spelled = {spreadsheet_text(title): title for title in self.flat_titles}
        frame = frame.set_axis([spelled.get(str(one), str(one)) for one in frame.columns], axis=1)
        if set(self.flat_titles) <= set(frame.columns):
            flat = frame[self.flat_titles]
            flat.attrs[LAYOUT] = "wide"
            return flat, (len(self.flat_titles),)
        if self.names is None:
            return frame[[one for one in frame if one.strip().lower() not in others]], self.shape
        if lacking := [title for title in self.titles if title not in frame.columns]:
            raise ValueError(f"{name} lacks the risk factor {lacking[0]!r}")
        return frame[self.titles], self.shape
