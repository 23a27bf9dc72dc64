"""The structural constants in the units of the measure: first from theory, then from the run."""

import math
from dataclasses import dataclass, field

import numpy as np

from mlsa.calibration.plans import Constants
from mlsa.estimation.noise import Noise
from mlsa.estimation.survey import Survey
from mlsa.schemes.levels import Level
from mlsa.schemes.measures import Measure, Reading
from mlsa.schemes.tally import Grid


@dataclass
class Beliefs:
    """What is known so far of one model and measure. docs/methods.md derives the formulas."""

    measure: Measure
    survey: Survey
    noise: Noise
    centre: float
    scale: float
    _c1_readings: dict[Level, tuple[float, float]] = field(default_factory=dict)
    _c2_seen: float = 0.0

    @classmethod
    def of(cls, measure: Measure, survey: Survey) -> "Beliefs":
        return cls(measure, survey, survey.noise, survey.centre, survey.scale)

    @property
    def grid(self) -> Grid:
        if not self.measure.needs_quantile:
            return Grid.at(self.centre)
        return Grid.around(self.centre, 1.5 * self.scale)

    @property
    def density(self) -> float:
        return self.survey.side / self.scale

    @property
    def unit(self) -> float:
        """The change in the measure per unit of mean payoff."""
        return {"var": 1 / self.density, "es": 1 / self.survey.tail}.get(self.measure.kind, 1.0)

    @property
    def natural_k(self) -> float:
        """The K at which inner noise equals the tail's scale. The bias expansion holds above it."""
        k = self.noise.samples_for(self.scale)
        if self.survey.on_lattice:  # the jitter has to span a step of the lattice
            return max(k, 8, 1.5 * self.noise.jump**2 / self.noise.variance)
        return k

    def c1(self) -> tuple[float, float]:
        """The first coefficient of the bias, and its standard error."""
        variance = self.noise.variance or self.survey.plain_variance
        prior = self.unit * self.density * variance / 2
        # That is the limit for the ES. For an indicator it holds if the tail is exponential and
        # the noise the same everywhere.
        prior, doubt = (
            (prior, 0.4 * prior)
            if self.measure.kind == "es"
            else (prior / self.scale, 0.7 * prior / self.scale)
        )
        for value, error in self._c1_readings.values():
            doubt = max(doubt, abs(value - prior) / 2 - error)
            if error and doubt:
                share = doubt**2 / (doubt**2 + error**2)
                prior, doubt = prior + share * (value - prior), doubt * math.sqrt(1 - share)
        return prior, doubt

    def c2(self) -> float:
        """A cautious size for the second coefficient: it is too small to measure well."""
        unit = self.unit * self.density * (self.scale if self.measure.kind == "es" else 1)
        smooth = self.noise.variance / self.scale**2
        c1 = max(abs(self.c1()[0]), unit * self.scale * smooth / 2)
        growth = max(smooth / 4, c1 / (2 * unit * self.scale)) + self.noise.jump / (3 * self.scale)
        return max(c1 * growth, self._c2_seen)

    def constants(self, antithetic: bool = True) -> Constants:
        found, tail, deviation = self.survey, self.survey.tail, math.sqrt(self.noise.variance)
        if self.measure.kind == "es":
            excess = np.maximum(found.population.mean - found.centre, 0)
            first = (
                excess @ excess / found.population.size
                - (excess.sum() / found.population.size) ** 2
            )
            first = max(float(first), found.side * self.scale**2 / 100)
            v1, beta = (
                (0.27 * self.density * deviation**3, 1.5)
                if antithetic
                else (tail * deviation**2, 1.0)
            )
        else:
            first, beta = tail * (1 - tail), 0.5
            v1 = (0.4 if antithetic else 0.8) * self.density * deviation
        value, doubt = self.c1()
        c1, square = abs(value) + doubt * 0.7, self.unit**2
        a = self.c2() / c1 if c1 else 1.0
        return Constants(c1, a or 1.0, square * (v1 or first), square * first, 1.0, beta)

    def learn(self, top: Level, reading: Reading) -> None:
        """Take in the finest level of a run."""
        if "difference" in top.tallies:
            k, step, bend = top.k, top.tallies["difference"], top.tallies["curvature"]
            if step.kurtosis(reading.payoff) < step.units / 5:  # it has moved often enough
                self._c1_readings[top] = (-k * reading.mean(step), k * reading.mean_error(step))
            surplus = abs(reading.mean(bend)) - 2 * reading.mean_error(bend)
            self._c2_seen = max(
                self._c2_seen, surplus * k**2 / 6 if surplus > reading.mean_error(bend) / 2 else 0
            )
        if reading.threshold is not None:
            self.centre = reading.threshold
            if reading.error < self.scale / 25 and reading.density > 0:  # better than the survey's
                self.scale = min(self.survey.side / reading.density, 2 * self.survey.scale)
