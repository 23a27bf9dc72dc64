"""The bias of a law that is not smooth, measured on a sharp sample of it.

The expansion of the bias in 1/K needs a density that is smooth on the scale of the inner noise.
Without one, we blur the sample as K inner samples would, and see how far the answer moves. The
sample's own graininess adds to that, so the result errs on the high side.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mlsa.estimation.classic.pilot.scenarios import ScenarioMeans

_LOG_KS = np.arange(27.0)  # a table over K = 2**j; beyond it nothing changes any more
# The weights of K, K/2 and K/4 after no, one and two steps of extrapolation.
_EXTRAPOLATIONS = np.array([[1, 0, 0], [2, -1, 0], [8 / 3, -2, 1 / 3]])
_PLACES, _RANK_ERRORS = 13, 2  # the bias is taken wherever the quantile might really be
_GROUPS = 48  # scenarios are grouped, in 1/48 of their distance in rank from the quantile
_NEIGHBOURS = 24  # on each side in rank, whose variances are pooled: one of few samples is wild


@dataclass(frozen=True)
class SharpLaw:
    """Groups of scenarios, as seen from each of the places where the quantile may be.

    Attributes
    ----------
    gaps
        How far each group lies on the rare side of each place, of shape (places, groups).
    masses, variances
        The groups' probabilities and inner variances.
    beyond
        The probability beyond each place.
    variance
        The inner variance at the places.
    """

    gaps: np.ndarray
    masses: np.ndarray
    variances: np.ndarray
    beyond: np.ndarray
    variance: float
    size: int

    @classmethod
    def of(
        cls, sample: ScenarioMeans, rank: float, threshold: tuple[float, float] | None
    ) -> "SharpLaw":
        """`threshold` is the range in which that of an exceedance lies among the sample's means."""
        order = np.argsort(-sample.sign * sample.mean, kind="stable")
        values = sample.sign * sample.mean[order]
        variances = _pooled(sample.variance[order], sample.samples[order])
        reach = _RANK_ERRORS * math.sqrt(rank)
        ranks = np.linspace(rank - reach, rank + reach, _PLACES).astype(int).clip(0, order.size - 1)
        members, counts = _grouped(order.size, int(rank))
        places = values[ranks]
        if threshold:
            places = _around(values, *sorted(sample.sign * end for end in threshold))
        gaps = values[members] - places[:, None]
        beyond = (gaps > 0) @ counts
        if threshold:  # a lone value on the place is no atom, and blur rightly splits it in half
            on_place = gaps == 0
            beyond = beyond + (on_place @ counts) * (on_place.sum(axis=1) == 1) / 2
        else:  # on an atom, a rank says how much of it lies beyond
            beyond = np.clip(ranks + 0.5, beyond, (gaps >= 0) @ counts)
        masses, variance = counts / sample.size, float(variances[ranks].mean())
        return cls(
            gaps,
            masses,
            variances[members],
            beyond / sample.size,
            variance,
            sample.size,
        )

    def errors(self, ks: np.ndarray, excess: bool) -> np.ndarray:
        """The error of the mean indicator or the mean `excess`, by steps, K and place.

        `ks` are the inner samples on the finest level, each twice the one before.
        """
        every_k = np.r_[ks[0] / 4, ks[0] / 2, ks]
        blurs = np.sqrt(np.maximum(self.variances, 1e-300) / every_k[:, None, None])
        scores = (np.abs(self.gaps) / blurs).clip(max=30)
        crossing = ndtr(-scores)
        if excess:
            density = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
            signed = (blurs * (density - scores * crossing)) @ self.masses
        else:
            signed = np.where(self.gaps > 0, 1 - crossing, crossing) @ self.masses - self.beyond
        finer_first = np.array([signed[2:], signed[1:-1], signed[:-2]])
        return np.tensordot(_EXTRAPOLATIONS, finer_first, 1)

    def graininess(self, k: float, steps: int) -> float:
        """The error of the mean indicator that chance would give a sample of a flat density."""
        blurs = np.sqrt(np.maximum(self.variances, 1e-300) * np.array([[[1]], [[2]], [[4]]]) / k)
        each = np.tensordot(_EXTRAPOLATIONS[steps], ndtr(-np.abs(self.gaps) / blurs), 1)
        return math.sqrt((each**2 @ self.masses).mean() / self.size)


@dataclass(frozen=True)
class Roughness:
    """Tables of `SharpLaw.errors` for the indicator and for the measure's own payoff.

    They hold the worst place: a law's bias is the same on every seed, so it does not average out.
    """

    probabilities: np.ndarray
    payoffs: np.ndarray
    variance: float

    @classmethod
    def of(cls, law: SharpLaw, excess: bool, unshared_k: float = math.inf) -> "Roughness":
        """The sample is itself as blurred as means of `unshared_k` samples."""

        def table(excess: bool) -> np.ndarray:
            worst = np.abs(law.errors(2**_LOG_KS, excess)).max(axis=2)
            errors = with_hidden_detail(worst, unshared_k, excess)
            # An error that happens to pass through zero at one K is no reason to choose that K.
            falling = np.maximum.accumulate(errors[:, ::-1], axis=1)
            return np.log(falling[:, ::-1] + 1e-300)

        probabilities = table(excess=False)
        return cls(probabilities, table(excess) if excess else probabilities, law.variance)

    def probability_error(self, k: float, steps: int) -> float:
        """With `k` inner samples on the finest level, and after so many steps of extrapolation."""
        return math.exp(np.interp(math.log2(k), _LOG_KS, self.probabilities[steps]))

    def payoff_error(self, k: float, steps: int) -> float:
        return math.exp(np.interp(math.log2(k), _LOG_KS, self.payoffs[steps]))


def with_hidden_detail(errors: np.ndarray, unshared_k: float, excess: bool) -> np.ndarray:
    """Errors by steps and K, allowing for detail that the sample's own blur has hidden.

    Scattered atoms show half of their error at that blur. Below it, their error falls as the
    root of the blur, and that of the excess by a further power of it.
    """
    ks = 2**_LOG_KS
    seen_ks = np.minimum(ks, max(unshared_k, 1))
    seen = np.array([np.interp(np.log2(seen_ks), _LOG_KS, row) for row in errors])
    hidden = (
        seen * (1 + seen_ks / max(unshared_k, 1)) * (seen_ks / ks) ** (3 / 4 if excess else 1 / 4)
    )
    return np.vstack([np.maximum(errors[0], hidden[1]), np.maximum(errors, hidden)[1:]])


def _pooled(variances: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Unbiased variances, each pooled with those of its neighbours."""
    window = np.ones(min(2 * _NEIGHBOURS + 1, samples.size))
    freedom = np.convolve(samples - 1, window, "same")
    return np.convolve(variances * samples, window, "same") / np.maximum(freedom, 1)


def _grouped(count: int, centre: int) -> tuple[np.ndarray, np.ndarray]:
    """The middle index and the size of groups that grow with their distance from `centre`."""
    growing = _GROUPS * (1 + 1 / _GROUPS) ** np.arange(_GROUPS * math.log(count + 1))
    distances = np.r_[np.arange(_GROUPS), growing.astype(int)]
    edges = np.unique(np.r_[centre - distances, centre + distances].clip(0, count))
    return (edges[1:] + edges[:-1] - 1) // 2, np.diff(edges).astype(float)


def _around(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Places across a range, and as many on its values: a threshold may sit right on an atom."""
    inside = values[(low <= values) & (values <= high)]
    chosen = np.linspace(0, inside.size - 1, min(_PLACES, inside.size)).astype(int)
    return np.r_[np.linspace(low, high, _PLACES), inside[chosen]]
