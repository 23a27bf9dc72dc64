"""What a run knows between two rounds."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mlsa.estimation.engine.allocation import Band
from mlsa.estimation.engine.answers import Answer
from mlsa.estimation.engine.calls import CostModel, Sequences
from mlsa.estimation.engine.candidates import Candidates
from mlsa.estimation.engine.goals import Goal, Level
from mlsa.estimation.engine.ledger import Design, Ledger
from mlsa.estimation.engine.misfit import Misfit
from mlsa.estimation.engine.pool import Pool
from mlsa.estimation.engine.proxy import Proxy, TrainingSet
from mlsa.estimation.engine.residuals import Residuals
from mlsa.estimation.engine.restart import Start
from mlsa.estimation.engine.tuning import Tuning
from mlsa.estimation.learners.regressor import Learner
from mlsa.estimation.mixture import Mixture
from mlsa.sampling.sobol import NO_POINTS, Points


@dataclass(frozen=True)
class Setting:
    """What stays the same through a run. `by_part` keeps each part's means apart."""

    goals: tuple[Goal, ...]
    learner: Learner
    tuning: Tuning
    by_part: bool = False
    start: Start | None = None

    @property
    def levels(self) -> list[Level]:
        return list(dict.fromkeys(goal.level for goal in self.goals if goal.level))


@dataclass(frozen=True)
class Round:
    """It ends when the run has cost `until`. Its samples either train the proxy or validate it."""

    trains: bool
    until: float
    search_share: float = 0.0


@dataclass(frozen=True)
class Batch:
    """The calls of one round, on ranks of this `pool`, and the `bands` that they were aimed at."""

    pool: Pool
    design: Design
    bands: Mapping[Level, Band] = field(default_factory=dict)
    sequences: Sequences | None = None


@dataclass(frozen=True)
class Correction:
    """What the ledger says: of each valued row, of the proxy at each level, and of each goal."""

    rows: Residuals
    misfits: Mapping[Level, Misfit]
    answers: tuple[Answer, ...]


@dataclass(frozen=True)
class State:
    """The `rounds` still to come take the run's cost to its `horizon`.

    Attributes
    ----------
    source
        The scenarios on offer: a fixed set, or the mixture from which normal ones are drawn.
    on_state
        Whether the proxy reads what `scenario` returns.
    points, sequences
        The inner samples' Sobol points, and the sequences of them that validation rounds share.
    ledger
        The calls since the last fit. The earlier ones are in the `training` set.
    fitted_for
        The horizon at the last fit.
    history
        The cost and the answers after each validation round.
    """

    setting: Setting
    rounds: tuple[Round, ...]
    horizon: float
    fitted_for: float
    costs: CostModel
    source: Candidates | Mixture
    on_state: bool
    points: Points = NO_POINTS
    sequences: Sequences | None = None
    step: int = 0
    training: TrainingSet | None = None
    proxy: Proxy | None = None
    pool: Pool | None = None
    ledger: Ledger | None = None
    bands: Mapping[Level, Band] = field(default_factory=dict)
    correction: Correction | None = None
    history: tuple[tuple[float, tuple[Answer, ...]], ...] = ()

    @property
    def places(self) -> list[float]:
        """Where the proxy's own law has each level."""
        pool = self.pool
        return [pool.law.place(level) for level in self.setting.levels] if pool else []
