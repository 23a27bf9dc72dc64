"""Every number that tunes the engine, and how to switch each of its rules off."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Tuning:
    """The symbols are those of docs/estimator.md."""

    # The rounds, as shares of the cost, beside the search. Training takes more if it would get
    # too few scenarios.
    training: tuple[float, ...] = (0.04, 0.08, 0.13)
    validation: tuple[float, ...] = (0.1, 0.21, 0.15, 0.09, 0.06, 0.04)
    fewest_sites: int = 48
    most_training: float = 0.4
    # Up to this many scenarios in a round get one sample each. Beyond it they grow as the cube root
    # of the cost, which bounds the time of a fit.
    single_visits: int = 2**13
    # A table's extreme rows get many samples. Each counts for at most so many times the median row,
    # or a few of them would decide which inputs and terms the fit takes.
    training_weight: float = 4

    # Sobol inner samples. Each of two trials takes this share of the cost, in calls whose length
    # lies within these limits.
    trial_share: float = 0.04
    trial_calls: tuple[int, int] = (8, 256)
    gains: tuple[float, float] = (0.2, 1.0)  # none counts below the first, or above the second
    untried_gain: float = 0.7  # if the run is too small for a trial, or that meets no noise
    telling_call: int = 32  # a trial with shorter calls cannot rule a gain out
    rotation_factors: tuple[float, float] = (4.0, 0.8)  # needed on few normals, and on many
    # A training call has the first number of samples; after a smooth fit, up to the second.
    # It is no longer than brings its noise down to s over the third, or leaves a round so many.
    training_paths: tuple[int, int] = (2, 8)
    scale_over_noise: float = 6
    fewest_long_calls: int = 900
    # So many scenarios get the same training samples, as long as that leaves so many groups.
    common_group: int = 32
    fewest_groups: int = 64
    inner_replicates: int = 8
    # The goals' samples go to at least so many scenarios for the root of the cost, up to so many.
    shared_rows: tuple[float, int] = (0.6, 192)
    shared_noise_over_misfit: float = 0.7
    shortening: float = 1.8  # the most by which their calls get shorter in one round
    shared_weight: float = 30  # of one of their samples, against one of the search
    fewest_in_shared_band: int = 32
    wide_share: float = 0.3  # of a band's samples, in a wider band
    flat_top: float = 0.3  # of its median, above which a sample's weight in the shift is cut off

    # The pool.
    replicates: int = 16
    defensive_share: float = 0.45  # of its scenarios, which are not aimed at the tail
    aiming_steps: int = 8  # of the cross-entropy method, at most
    candidates_per_sample: float = 1 / 3
    pool_error_share: float = 0.3  # of the error that the inner noise will leave
    # If `scenario` is dear, the proxy reads its state only if this share of the cost pays for
    # enough scenarios: the first count, or the second if the normals are too many to fit on.
    dear_pool_share: float = 0.2
    fewest_dear_rows: tuple[int, int] = (2**16, 2**10)
    many_normals: int = 32

    # Which scenarios a validation round draws.
    band_width: float = 1.3  # h over the upper decile of δ
    band_errors: float = 5.0  # h over the error of the level, at least
    fewest_in_band: int = 8
    edge_share: float = 0.2  # of an ES's samples, at least, are near its quantile
    mean_share: float = 0.4  # against 1 for any other goal, whose samples also serve the mean
    search_samples: float = 3000  # the search gets so many, within these shares of the cost
    search_shares: tuple[float, float] = (0.1, 0.3)
    search_in_tail: float = 0.15
    search_after_one_fit: float = 0.5  # in the tail, in a campaign of few rounds
    unusual_share: float = 0.5  # of the search and of training goes by the proposal, not the weight

    # How many samples each gets.
    wild_scatter: float = 30  # a variance over the median square; a normal law's is 2.2
    noise_over_misfit: float = 2.5  # the resolution r is at most this many δ, and at most s
    fewest_rows: int = 60  # but samples are spread over at least so many scenarios
    clear_errors: float = 1.5  # between a scenario and the level
    follow_share: float = 1.5  # times the search's, or more if unresolved scenarios set the error
    follow_resolution: float = 0.5  # in s
    sure_errors: float = 5.0  # from the proxy, before a row across the level is left alone
    least_growth: float = 1.3  # of one scenario's samples in a follow-up
    most_growth: float = 4.0

    # The correction and its interval.
    noise_freedom: float = 32  # degrees of freedom in each bin of the pooled inner variance
    prior_freedom: float = 4  # what that pooled variance counts for, beside a scenario's own
    outlier_errors: float = 3.0
    neighbours: int = 128  # rows whose misfit is a floor for δ
    floor_errors: tuple[float, float] = (4.0, 5.0)  # which it must exceed there, and somewhere
    unconfirmed: float = 10  # times the variance of a mean of under four calls, in that test
    sure_chance: float = 0.01  # of being missed, below which a table's row counts with follow-ups
    # A shape is a mixture of two normals: the mean and the deviation, in δ, of its body and of its
    # long tail. The first shape is the normal law.
    misfit_shapes: tuple[tuple[float, ...], ...] = (
        (0.0, 1.0, 0.0, 1.0),
        (-0.2, 0.75, 1.8, 2.2),
        (0.2, 0.75, -1.8, 2.2),
        (0.0, 0.75, 0.0, 2.9),
    )
    long_tail_share: float = 0.1
    shape_reach: float = 6.0  # in δ from the level: these rows tell the shape, and may cross by it
    row_evidence: float = 2.0  # the largest log-likelihood ratio that one row may give
    trend_errors: float = 0.5  # by which a slope of the residuals is shrunk toward 0
    trend_reach: tuple[float, float] = (0.5, 3.0)  # deviations over which it is extrapolated
    atom_errors: float = 2.0  # from a threshold, within which a mass may be on it
    atom_evidence: float = 4.0  # the log-likelihood ratio from which rows are taken for an atom
    widest_sliver: float = 0.05  # of the tail, by which a jump's edge is taken to be misplaced
    bias_shares: tuple[float, float] = (0.7, 2.4)  # of the mean move, where λ is 0 and where 1
    margin: float = 1.3
    draws: int = 200
    planning_draws: int = 24
    heaviest_share: float = 0.25  # of the tail: a run in which one scenario holds more is flagged
    fewest_events: float = 8  # calls that show the inner noise, below which a run is flagged

    # Runs with a target.
    first_horizon: int = 2**14
    horizon_growth: tuple[float, float] = (1.25, 16.0)
    refit_growth: float = 4.0
    patience: int = 2**20  # a run goes on to this cost while it has a doubt
    stall: tuple[float, float] = (200, 0.7)  # a growth of the cost, and the error that it left

    def search_share(self, cost: float) -> float:
        return min(max(self.search_samples / cost, self.search_shares[0]), self.search_shares[1])

    def in_rounds(self, training: int, validation: int) -> "Tuning":
        """With neighbouring rounds merged, until there are so many of each kind.

        A single fit was not aimed at the tail, so the search looks there more. A single validation
        round has no follow-ups, so the search gets their share.
        """
        low, high = self.search_shares
        low = min(low * (1 + self.follow_share), high) if validation == 1 else low

        def merged(shares: tuple[float, ...], count: int) -> tuple[float, ...]:
            return tuple(float(some.sum()) for some in np.array_split(shares[::-1], count))[::-1]

        return replace(
            self,
            training=merged(self.training, training),
            validation=merged(self.validation, validation),
            search_shares=(low, high),
            search_in_tail=self.search_after_one_fit if training == 1 else self.search_in_tail,
        )

    def without(self, rules: Iterable[str]) -> "Tuning":
        return replace(self, **{k: x for rule in rules for k, x in RULES.get(rule, {}).items()})


TUNING = Tuning()

RULES: dict[str, dict[str, Any]] = {
    "refits": {"training": (sum(TUNING.training),)},
    "rounds": {"validation": (0.1, 0.55)},
    "aimed pool": {"aiming_steps": 0},
    "refined pool": {"pool_error_share": math.inf},
    "search": {"search_shares": (0.0, 0.0)},
    "search in the tail": {"search_in_tail": 0.0},
    "unusual scenarios": {"unusual_share": 0.0},
    "depth by distance": {"clear_errors": math.inf},
    "suspects": {"sure_errors": 0.0},
    "follow-ups": {"most_growth": 1.0},
    "own variances": {"prior_freedom": 1e9},
    "outliers": {"outlier_errors": 1e9},
    "long tails": {"misfit_shapes": TUNING.misfit_shapes[:1]},
    "misfit floor": {"floor_errors": (1e9, 1e9)},
    "trend allowance": {"trend_errors": 1e9, "trend_reach": (0.0, 0.0)},
    "bias allowance": {"bias_shares": (0.0, 0.0)},
    "margin": {"margin": 1.0},
}
