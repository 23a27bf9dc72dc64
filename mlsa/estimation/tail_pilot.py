"""The pilot of method `tail`: it learns a mixture, tries it, and keeps the ingredients that pay."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from mlsa.calibration.mixture_fit import fit_mixture
from mlsa.estimation import controls
from mlsa.estimation.beliefs import Beliefs
from mlsa.estimation.design import Outlook
from mlsa.estimation.noise import Noise
from mlsa.estimation.request import Request
from mlsa.estimation.survey import HITS, Survey, survey
from mlsa.estimation.tail_design import Forecast, TailDesign, best_design
from mlsa.sampling.sampler import Sampler, average
from mlsa.sampling.streams import Source, Stream
from mlsa.schemes.mixture import Mixture
from mlsa.schemes.tail import Screen, TailPlan, weighted_scenarios

ALL_INGREDIENTS = frozenset({"importance", "screening", "strata", "controls"})

_TRIAL = 512  # scenarios in the first trial
_MOST_HITS = 3000


def setup_cost(sampler: Sampler, beliefs: Beliefs) -> float:
    """The least that this pilot costs."""
    tau = sampler.model.outer_cost
    return _TRIAL * (
        tau + _lowest_k(beliefs, beliefs.survey.plain_variance)
    ) + controls.SCENARIOS * (tau + controls.DEPTH)


def _lowest_k(beliefs: Beliefs, plain_variance: float) -> int:
    """Within the bias expansion; and large enough that heavy, plain scenarios seldom cross over."""
    found = beliefs.survey
    if found.noiseless:
        return 1
    distance = max(abs(beliefs.centre - found.median), 2 * beliefs.scale)
    return 4 * math.ceil(max(2 * beliefs.natural_k, 40 * plain_variance / distance**2, 4) / 4)


@dataclass
class _Evidence:
    """Tail scenarios from every stage, weighted as one sample from all the stages' densities."""

    plain_draws: int = 0
    trials: list[tuple[Mixture, int]] = field(default_factory=list)
    y: list[np.ndarray] = field(default_factory=list)
    losses: list[np.ndarray] = field(default_factory=list)

    def add(self, y: np.ndarray, losses: np.ndarray, chosen: np.ndarray) -> None:
        self.y.append(y[:, chosen])
        self.losses.append(losses[chosen])

    def add_survey(self, found: Survey) -> None:
        people = found.population
        self.plain_draws += people.size
        self.add(people.scenarios.y, people.mean, people.beyond(found.centre))

    def pooled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        y = np.hstack(self.y)
        draws = np.full(y.shape[1], float(self.plain_draws))
        for mixture, count in self.trials:
            draws += count / mixture.locate(y)[0]
        return y, np.concatenate(self.losses), 1 / draws


class TailPilot:
    def __init__(
        self, sampler: Sampler, request: Request, beliefs: Beliefs, ingredients: frozenset[str]
    ) -> None:
        self.sampler, self.request, self.ingredients = sampler, request, ingredients
        # Controls change the noise, so the papers' schemes keep their own beliefs.
        self.beliefs = replace(Beliefs.of(beliefs.measure, beliefs.survey), noise=beliefs.noise)
        self.plain_variance = beliefs.survey.plain_variance
        self.evidence = _Evidence()
        self.evidence.add_survey(beliefs.survey)
        self.doubt = beliefs.scale / math.sqrt(HITS)  # the error of the centre

    @classmethod
    def run(
        cls,
        sampler: Sampler,
        request: Request,
        beliefs: Beliefs,
        plain: Outlook,
        stream: Stream,
        ingredients: frozenset[str],
    ) -> "TailPilot":
        """`plain` is the outlook of the best scheme from the papers."""
        if min(plain.cost, request.budget) > request.max_cost:  # refuse before the longer search
            quick = cls(sampler, request, beliefs, ingredients)
            quick._learn(stream.child("quick"), beliefs)
            request.check_forecast(quick.propose(math.inf).outlook(request.rmse, math.inf).cost)
        pilot = cls(sampler, request, beliefs, ingredients)
        pilot._search_further(plain, stream.child("survey"))
        pilot._learn(stream, beliefs)
        return pilot

    @property
    def room(self) -> float:
        return self.request.cap - self.sampler.cost

    @property
    def shifts(self) -> bool:
        """Importance sampling needs a rare upper tail, and some scenarios in it."""
        found = self.beliefs.survey
        return "importance" in self.ingredients and found.tail < 0.4 and found.hits >= 10

    def _search_further(self, plain: Outlook, stream: Stream) -> None:
        """A part that holds 1 / hits of the tail may stay unseen.

        Make that small beside the error.
        """
        beliefs, found = self.beliefs, self.beliefs.survey
        whole_tail = (
            found.side * beliefs.unit * (beliefs.scale if beliefs.measure.kind == "es" else 1)
        )
        rmse = (
            self.request.rmse
            if plain.rmse <= self.request.rmse
            else max(self.request.rmse, plain.rmse / 10)
        )
        wanted = min(1.5 * whole_tail / rmse, _MOST_HITS) - found.hits
        price = self.sampler.cost / max(found.hits, 1)
        wanted = min(wanted, 0.1 * self.room / price)
        if self.shifts and wanted > HITS / 2:
            more = survey(self.sampler, self.request, stream, 0.2 * self.room, wanted)
            if not more.obstacle:
                self.evidence.add_survey(more)

    def _learn(self, stream: Stream, raw: Beliefs) -> None:
        """Fit and try; then again on a larger scale, while that costs little beside the run."""
        size = _TRIAL
        for attempt in range(4):
            self._fit(stream.child(f"controls{attempt}"), raw)
            self._try(size, stream.child(f"trial{attempt}"))
            room = self.request.budget - self.sampler.cost
            run = self.propose(room).outlook(self.request.rmse, room).cost
            if run > self.request.max_cost * 100:
                return
            price = self.sampler.model.outer_cost + self.lowest_k
            share = 0.05 * min(run, self.room) - controls.SCENARIOS * (price + controls.DEPTH)
            if share < _TRIAL * price or (attempt and self.sampler.model.outer_dim < 4):
                return
            size = 2 ** int(
                math.log2(min(share / price, 8 * size, 2**20 / self.sampler.model.outer_dim, 2**13))
            )
            size = max(size, _TRIAL)

    def _fit(self, stream: Stream, raw: Beliefs) -> None:
        beliefs, model = self.beliefs, self.sampler.model
        y, losses, mass = self.evidence.pooled()
        is_es = beliefs.measure.kind == "es"
        payoffs = np.abs(losses - beliefs.centre) if is_es else np.ones(mass.size)
        self.unseen = 0.0
        if self.shifts:
            emphasis = np.minimum(0.5 + payoffs / beliefs.scale, 8) if is_es else payoffs
            emphasis = emphasis * mass.sum() / (emphasis @ mass)
            mixture, weights = fit_mixture(y, mass * emphasis, 0.75 if is_es else 0.55)
            rare = weights > 30 * beliefs.survey.side
            self.unseen = beliefs.unit**2 * float((mass * weights * payoffs**2)[rare].sum())
        else:
            axis = y @ mass
            mixture = Mixture.plain(
                axis / np.linalg.norm(axis) if axis.any() else np.eye(len(y))[0]
            )
        self.plan = TailPlan(mixture, 1)
        beliefs.noise, self.plain_variance = raw.noise, raw.survey.plain_variance
        if (
            "controls" in self.ingredients
            and raw.noise.variance
            and not raw.survey.on_lattice
            and model.inner_dim <= 256
        ):
            fitted, in_tail, jump, in_plain = controls.fit_controls(self.sampler, mixture, stream)
            if in_tail < 0.7 and in_plain < 1.5:
                self.plan = replace(self.plan, controls=fitted)
                # Jumps too rare for this small sample are not controlled either.
                jump = max(
                    jump, raw.noise.jump if raw.noise.jump**2 > 30 * raw.noise.variance else 0
                )
                beliefs.noise = Noise(in_tail * raw.noise.variance, jump)
                self.plain_variance *= in_plain

    @property
    def lowest_k(self) -> int:
        return _lowest_k(self.beliefs, self.plain_variance)

    def _try(self, size: int, stream: Stream) -> None:
        """Draw one finely stratified set, from which the variance under any coarser one follows."""
        sampler, beliefs, k = self.sampler, self.beliefs, self.lowest_k
        while size > 64 and size * (k + sampler.model.outer_cost) > self.room / 2:
            size //= 2
        plan = replace(self.plan, strata=size)

        def work(rows: slice, source: Source) -> tuple[np.ndarray, ...]:
            scenarios, weights = weighted_scenarios(sampler, plan, size, source)
            first = sampler.moments(scenarios, max(k // 2, 1), source)
            second = sampler.moments(scenarios, k // 2, source) if k > 1 else first
            means, variances = np.array([first, second]).transpose(1, 0, 2)
            return scenarios.y, weights, means, variances.mean(axis=0) + means.var(axis=0)

        y, weights, pair, variances = next(sampler.blocks(work, 1, 1, stream))
        means, tail = average(pair), beliefs.survey.tail
        own_centre = beliefs.centre
        if beliefs.measure.needs_quantile:  # this trial's quantile, which its noise has moved
            order = np.argsort(-means)
            own_centre = float(
                means[
                    order[min(int(np.searchsorted(weights[order].cumsum(), tail * size)), size - 1)]
                ]
            )
        near = np.argsort(np.abs(means - own_centre))[: max(size // 8, 32)]
        if self.plan.controls:
            measured = float(variances[near].mean()) * k / (k - 1)
            beliefs.noise = replace(beliefs.noise, variance=measured)
        self.evidence.trials.append((plan.mixture, size))
        self.evidence.add(y, means, beliefs.survey.population.sign * (means - own_centre) > 0)
        self.forecast = self._forecast(
            k, weights, pair, own_centre, float(np.median(weights[near])), variances
        )

    def _forecast(
        self,
        k: int,
        weights: np.ndarray,
        pair: np.ndarray,
        centre: float,
        event: float,
        variances: np.ndarray,
    ) -> Forecast:
        beliefs, size, means = self.beliefs, weights.size, average(pair)
        is_es = beliefs.measure.kind == "es"
        # An indicator moves in few scenarios, so average over thresholds around the centre.
        gaps = (
            np.array([means, *pair])[:, None]
            - centre
            - beliefs.scale * np.linspace(-0.2, 0.2, 5)[:, None]
        )
        fine, first, second = beliefs.unit * weights * (gaps.clip(0) if is_es else gaps > 0)
        noise = float(((first - second) ** 2).mean()) / 4
        own, inner = (noise, 1.1 * noise) if is_es else (1.4 * noise, 3.2 * noise)
        depth = int(math.log2(size)) - 1 if "strata" in self.ingredients else 1
        within = [
            fine.reshape(5, 2**power, -1).var(axis=2, ddof=1).mean() for power in range(depth)
        ]
        outer = np.maximum(np.array(within) - own, 0.15 * np.array(within))
        some = slice(None, None, max(size // 256, 1))
        shifted = means[some] + beliefs.centre - centre
        floor = (beliefs.unit * event * (beliefs.scale if is_es else 1)) ** 2 * 1e-6
        return Forecast(k, outer + floor, inner, self.unseen, event, shifted, variances[some])

    def propose(self, room: float) -> TailDesign:
        beliefs, plan = self.beliefs, self.plan
        if "screening" in self.ingredients:
            noise, slack = beliefs.noise, 2 * self.doubt if beliefs.measure.needs_quantile else 0.0

            def margin(variance: np.ndarray, k: int) -> np.ndarray:
                return noise.margin(variance, k, 2.75) + slack

            plan = replace(
                plan, screen=Screen(beliefs.centre, margin, beliefs.measure.kind != "es")
            )
        return best_design(
            self.sampler, beliefs, plan, self.forecast, self.lowest_k, self.request.rmse, room
        )
