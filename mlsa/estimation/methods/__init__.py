"""The methods of `estimate`. The command line, the settings and the figures all read this table."""

import importlib
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from mlsa.estimation.outcome import Outcome
    from mlsa.estimation.task import Task


class Method(NamedTuple):
    """`module`, in this folder, has `run(task) -> Outcome`. Figures use the next three.

    An `exact` method draws the model's `exact_loss`, and no inner samples.
    """

    module: str
    label: str
    colour: str
    marker: str
    exact: bool = False

    def run(self, task: "Task") -> "Outcome":
        """The module loads only now, so that reading the table costs nothing."""
        return importlib.import_module(f"{__name__}.{self.module}").run(task)


# The colours are Paul Tol's colour-blind-safe ones, and the markers differ too.
METHODS = {
    "auto": Method("auto", "auto", "#000000", "."),
    "proxy": Method("proxy", "proxy", "#882255", "h"),
    "lsmc": Method("lsmc", "LSMC", "#DDAA33", "d"),
    "tail": Method("tail", "tail", "#CC3311", "*"),
    "nested-mc": Method("multilevel", "nested MC", "#0077BB", "p"),
    "mlmc": Method("multilevel", "MLMC", "#999933", "<"),
    "ml2r": Method("multilevel", "ML2R", "#EE7733", ">"),
    "adaptive-mlmc": Method("adaptive", "adaptive MLMC", "#AA4499", "P"),
    "nsa": Method("sa", "nested SA", "#332288", "s"),
    "ansa": Method("sa", "averaged nested SA", "#88CCEE", "D"),
    "mlsa": Method("sa", "multilevel SA", "#117733", "^"),
    "amlsa": Method("sa", "averaged multilevel SA", "#44AA99", "v"),
    "sa": Method("sa", "SA", "#777777", "o", exact=True),
    "asa": Method("sa", "averaged SA", "#BBBBBB", "X", exact=True),
}
