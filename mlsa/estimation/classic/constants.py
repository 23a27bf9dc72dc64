"""The structural constants in the units of the measure: first from theory, then from the run.

Let f be the density, s the tail's scale and σ the inner deviation. An indicator has c₁ = fσ²/2s and
V₁ = 0.4fσ, and the ES payoff has c₁ = fσ²/2 and V₁ = 0.27fσ³. These are exact for normal noise on
an exponential tail, as K grows. The expansion needs K above K⋆ = max(σ²/s², jump/s), and c₂/c₁ is
taken as about K⋆/4.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from mlsa.calibration.plans import Constants
from mlsa.estimation.classic.pilot.bracket import plausible_range
from mlsa.estimation.classic.pilot.noise import Noise
from mlsa.estimation.classic.pilot.record import Pilot
from mlsa.estimation.classic.pilot.roughness import Roughness
from mlsa.estimation.classic.window import window
from mlsa.schemes.levels import Level
from mlsa.schemes.measures import Measure, Reading
from mlsa.schemes.tally import Grid

_WIDE_WINDOW = 30  # scales: a cell is then more than a hundredth of one
# Cells in a local scale: the ES is read exactly on an atom, and all but exactly on fine cells.
_ATOM_CELLS, _FINE_CELLS = 2, 30
_LATTICE_K, _LATTICE_STEPS = 8, 1.5  # the jitter of a mean has to span a step of the lattice

# A level's variance for normal noise, as K grows: V1 / (f sigma) of an indicator, antithetic and
# standard, and V1 / (f sigma**3) of an antithetic excess.
_V1_ANTITHETIC, _V1_STANDARD, _V1_EXCESS = 0.4, 0.8, 0.27
_LEAST_EXCESS_VARIANCE = 1 / 100  # of an exponential tail's, for a tail that the pilot saw flat

# How far c1 may be from theory, as a share of it. For the ES only the pilot's errors count. For an
# indicator, theory also takes the tail to be exponential and the noise the same everywhere.
_ES_DOUBT, _INDICATOR_DOUBT = 0.4, 0.7
_C1_ERRORS = 0.7  # plans take c1 this many standard errors high
_FEWEST_MOVES = 5  # of a level's difference, before its mean says anything
_C2_ERRORS, _C2_SURPLUS = 2, 0.5  # curvature counts beyond 2 errors, once it is half an error more
_LEAST_ROUGH_SCALE = 1 / 4  # of the pilot's
_LEAST_NOISE = 1e-12  # of the raw variance: even perfect controls leave rounding
_SHARP_READING = 1 / 25  # of the scale: a run this accurate knows the density better than a pilot


@dataclass(frozen=True)
class TailConstants:
    """What is known so far of one model and measure.

    The quantile lies in the `plausible` range. A law that is not smooth has a `roughness`.
    `c1_readings` holds a measured c1 and its standard error for each plan that has run, and
    `c2_seen` the largest c2 that a run has shown. `local_scale` is the scale right at the
    quantile, by the last reading: beside a gap it can be far below the one that plans use.
    """

    measure: Measure
    pilot: Pilot
    noise: Noise
    centre: float
    scale: float
    plausible: tuple[float, float]
    roughness: Roughness | None = None
    c1_readings: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    c2_seen: float = 0.0
    local_scale: float = math.inf

    @classmethod
    def of(
        cls, measure: Measure, pilot: Pilot, roughness: Roughness | None = None
    ) -> "TailConstants":
        plausible = plausible_range(pilot) if measure.needs_quantile else (pilot.centre,) * 2
        return cls(measure, pilot, pilot.noise, pilot.centre, pilot.scale, plausible, roughness)

    @property
    def is_es(self) -> bool:
        return self.measure.kind == "es"

    @functools.cached_property
    def grid(self) -> Grid:
        if not self.measure.needs_quantile:
            return Grid.at(self.centre)
        return window(self.pilot, self.centre, self.scale, self.plausible, bool(self.roughness))

    def grid_error(self, grid: Grid) -> float:
        """Within a cell a tally is read as a straight line. That is exact enough on a smooth tail,
        unless the window has had to span much more than it.
        """
        narrow = grid.high - grid.low < _WIDE_WINDOW * self.scale
        if narrow and self.roughness is None:
            return 0.0
        if not self.is_es:
            return grid.cell / 2
        error = grid.cell / 2 * min(grid.cell / self.scale, 1)
        if _ATOM_CELLS < self.local_scale / grid.cell < _FINE_CELLS:
            return max(error, grid.cell**2 / self.local_scale / 4)
        return error

    def widened(self, factor: float) -> "TailConstants":
        """After the quantile has been found outside the window."""
        low, high = (self.centre + factor * (end - self.centre) for end in self.plausible)
        return replace(self, scale=factor * self.scale, plausible=(low, high))

    @property
    def density(self) -> float:
        return self.pilot.side / self.scale

    @property
    def unit(self) -> float:
        """The change in the measure per unit of mean payoff."""
        return {"var": 1 / self.density, "es": 1 / self.pilot.tail}.get(self.measure.kind, 1.0)

    @property
    def payoff(self) -> float:
        """The typical payoff of a scenario in the tail."""
        return self.scale if self.is_es else 1.0

    @property
    def whole_tail(self) -> float:
        """What the whole tail is worth, in the units of the measure."""
        return self.pilot.side * self.unit * self.payoff

    @property
    def natural_k(self) -> float:
        """The K at which inner noise equals the tail's scale. The bias expansion holds above it."""
        k = self.noise.samples_for(self.scale)
        if self.pilot.on_lattice:
            return max(k, _LATTICE_K, _LATTICE_STEPS * self.noise.jump**2 / self.noise.variance)
        return k

    def c1(self) -> tuple[float, float]:
        """The first coefficient of the bias, and its standard error."""
        variance = self.noise.variance or self.pilot.plain_variance
        prior = self.unit * self.density * variance / 2
        prior, doubt = (
            (prior, _ES_DOUBT * prior)
            if self.is_es
            else (prior / self.scale, _INDICATOR_DOUBT * prior / self.scale)
        )
        for value, error in self.c1_readings.values():
            doubt = max(doubt, abs(value - prior) / 2 - error)  # a far reading discredits theory
            if error and doubt:
                share = doubt**2 / (doubt**2 + error**2)
                prior, doubt = prior + share * (value - prior), doubt * math.sqrt(1 - share)
        return prior, doubt

    def c2(self) -> float:
        """A cautious size for the second coefficient: it is too small to measure well."""
        unit = self.unit * self.density * self.payoff
        smooth = self.noise.variance / self.scale**2
        c1 = max(abs(self.c1()[0]), unit * self.scale * smooth / 2)
        growth = max(smooth / 4, c1 / (2 * unit * self.scale)) + self.noise.jump / (3 * self.scale)
        return max(c1 * growth, self.c2_seen)

    def rough_bias(self, k: float, steps: int) -> float:
        """The bias that the expansion misses, with `k` samples and `steps` of extrapolation."""
        if self.roughness is None or self.pilot.noiseless:
            return 0.0
        bias = self.unit * self.roughness.payoff_error(self.raw_k(k), steps)
        return min(bias, self.rough_blur(k)) if self.measure.kind == "var" else bias

    def rough_probability(self, k: float, steps: int) -> float:
        return self.roughness.probability_error(self.raw_k(k), steps) if self.roughness else 0.0

    def rough_blur(self, k: float) -> float:
        """The noise of a mean, and so about the most that it can move a quantile."""
        variance = self.roughness.variance if self.roughness else 0.0
        return max(math.sqrt(variance / self.raw_k(k)), self.noise.blur(k))

    def raw_k(self, k: float) -> float:
        """The samples without controls or jitter that would be as noisy as `k` with them."""
        raw = self.pilot.noise.variance
        return k * raw / max(self.noise.variance, _LEAST_NOISE * raw) if raw else k

    def for_calibration(self, antithetic: bool = True) -> Constants:
        first, v1, beta = (self._excess_variances if self.is_es else self._indicator_variances)(
            antithetic
        )
        value, doubt = self.c1()
        c1, square = abs(value) + _C1_ERRORS * doubt, self.unit**2
        a = self.c2() / c1 if c1 else 1.0
        return Constants(c1, a or 1.0, square * (v1 or first), square * first, 1.0, beta)

    def _indicator_variances(self, antithetic: bool) -> tuple[float, float, float]:
        """The first level's variance, V1 and beta."""
        factor, tail = _V1_ANTITHETIC if antithetic else _V1_STANDARD, self.pilot.tail
        return tail * (1 - tail), factor * self.density * math.sqrt(self.noise.variance), 0.5

    def _excess_variances(self, antithetic: bool) -> tuple[float, float, float]:
        pilot, deviation = self.pilot, math.sqrt(self.noise.variance)
        first = max(pilot.excess_variance, _LEAST_EXCESS_VARIANCE * pilot.side * self.scale**2)
        if antithetic:
            return first, _V1_EXCESS * self.density * deviation**3, 1.5
        return first, pilot.tail * deviation**2, 1.0

    def with_bias_from(self, attempt: int, finest: Level, reading: Reading) -> "TailConstants":
        """Take in the bias that the finest level of a run has measured."""
        if "difference" not in finest.tallies:
            return self
        k, step, bend = finest.k, finest.tallies["difference"], finest.tallies["curvature"]
        readings = dict(self.c1_readings)
        if step.kurtosis(reading.payoff) < step.units / _FEWEST_MOVES:
            readings[attempt] = (-k * reading.mean(step), k * reading.mean_error(step))
        surplus = abs(reading.mean(bend)) - _C2_ERRORS * reading.mean_error(bend)
        c2 = surplus * k**2 / 6 if surplus > _C2_SURPLUS * reading.mean_error(bend) else 0
        return replace(self, c1_readings=readings, c2_seen=max(self.c2_seen, c2))

    def with_quantile_from(self, reading: Reading) -> "TailConstants":
        """Take in a run's quantile and, if it is sharp enough, its density."""
        if reading.threshold is None:
            return self
        scale = self.scale
        local = self.pilot.side / reading.density if reading.density > 0 else math.inf
        if reading.error < _SHARP_READING * scale and local < math.inf:
            scale = min(local, 2 * self.pilot.scale)
        if self.roughness:  # a peak is then part of the roughness, and says nothing of the tail
            scale = max(scale, _LEAST_ROUGH_SCALE * self.pilot.scale)
        return replace(self, centre=reading.threshold, scale=scale, local_scale=local)
