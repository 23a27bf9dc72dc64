"""Fitting a sampling mixture to weighted scenarios from the tail.

A normal cut to a convex region has a variance of at most 1 in every direction. So a group of tail
scenarios with a larger variance somewhere holds several parts, and is split there.
"""

import math

import numpy as np

from mlsa.estimation.mixture import Mixture

PLAIN_SHARE = 0.1  # of the draws, so that no weight exceeds 10
_MOST_PARTS = 8  # each costs time for every scenario
_SMALLEST_SHARE = 0.03  # of a part: the share of one seen once or twice is a guess
_SPLIT_SURPLUS = 1.25  # the largest variance, over what noise alone would make of it
_FEWEST_TO_SPLIT = 6  # effective scenarios
_MANY_DIMENSIONS = 5
_NEGLECTED = 50  # a weight this many times the tail's probability marks a part that the fit missed
_NEGLECTED_SHARE = 3  # such scenarios get a part once they make up a third of the variance
_REGROUPINGS = 4  # k-means has all but settled by then
_PRIOR_ALONG, _PRIOR_ACROSS = 5, 2  # scenarios' worth of belief that a width is 1
_LARGEST_LOG = 600  # short of overflow
_STANDS_OUT = 1.5  # times the square of the largest coordinate that noise alone would give


def fit_mixture(y: np.ndarray, mass: np.ndarray, narrowest: float) -> tuple[Mixture, np.ndarray]:
    """Fit the columns of `y`, which carry the probabilities `mass`.

    Also returns each scenario's weight, raised to what it would be had the fit not seen it.
    """
    labels = np.zeros(mass.size, int)
    while True:
        labels = np.unique(labels, return_inverse=True)[1]
        groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
        mixture = _mixture(y, mass, groups, narrowest)
        weights = mixture.locate(y)[0]
        split = None if len(groups) == _MOST_PARTS else _split(y, mass, groups, weights)
        if split is None:
            break
        trial = labels.copy()
        trial[split] = len(groups)
        trial = _regroup(y, mass, trial)
        if np.unique(trial).size <= len(groups):
            break
        labels = trial
    influence = mass / np.bincount(labels, mass)[labels]
    return mixture, np.minimum(
        weights * np.exp((influence * (len(y) - 1)).clip(max=_LARGEST_LOG)), 1 / PLAIN_SHARE
    )


def _moments(y: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The mean, the normalised masses and the effective number of scenarios."""
    shares = mass / mass.sum()
    return y @ shares, shares, float(1 / (shares @ shares))


def _widest(points: np.ndarray) -> tuple[float, np.ndarray, float]:
    """The largest variance of these columns, its direction, and the mean over all directions."""
    dim, count = points.shape
    variances, vectors = np.linalg.eigh(points @ points.T if dim <= count else points.T @ points)
    axis = vectors[:, -1] if dim <= count else points @ vectors[:, -1]
    return variances[-1], axis * np.sign(axis[np.abs(axis).argmax()]), variances.sum() / dim


def _split(
    y: np.ndarray, mass: np.ndarray, groups: list[np.ndarray], weights: np.ndarray
) -> np.ndarray | None:
    """The scenarios that should start a new part, if any."""
    dim, best, chosen = len(y), _SPLIT_SURPLUS, None
    for group in groups:
        mean, shares, count = _moments(y[:, group], mass[group])
        if count < _FEWEST_TO_SPLIT:
            continue
        centred = y[:, group] - mean[:, None]
        largest, axis, mean_variance = _widest(centred * np.sqrt(shares))
        # In many dimensions, a tail with no direction is wide all round: that needs no split.
        typical = max(mean_variance, 1.0) if dim > _MANY_DIMENSIONS else 1.0
        surplus = largest / (typical * (1 + math.sqrt(dim / count)) ** 2)
        if surplus > best:
            best, chosen = surplus, group[axis @ centred > 0]
    if chosen is not None:
        return chosen
    # A small part hardly moves a variance, but its scenarios stand out by their weights.
    neglected = np.flatnonzero(weights > min(_NEGLECTED * mass.sum(), 0.5 / PLAIN_SHARE))
    if not neglected.size or (mass @ weights) > _NEGLECTED_SHARE * (
        mass[neglected] @ weights[neglected]
    ):
        return None
    worst = y[:, neglected[(mass * weights)[neglected].argmax()]]
    return neglected[worst @ y[:, neglected] > 0]


def _regroup(y: np.ndarray, mass: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A few rounds of k-means."""
    for _ in range(_REGROUPINGS):
        members = (labels == np.unique(labels)[:, None]) * mass
        means = members @ y.T / members.sum(axis=1)[:, None]
        labels = (means @ y - (means**2).sum(axis=1)[:, None] / 2).argmax(axis=0)
    return labels


def _mixture(
    y: np.ndarray, mass: np.ndarray, groups: list[np.ndarray], narrowest: float
) -> Mixture:
    dim, parts = len(y), []
    for group in groups:
        points = y[:, group]
        mean, shares, count = _moments(points, mass[group])
        mean = denoised(
            mean, max(float(((points - mean[:, None]) ** 2 @ shares).mean()), 1) / count
        )
        shift = float(np.linalg.norm(mean))
        axis = mean / shift if shift else np.eye(dim)[0]
        places = axis @ points
        # Few scenarios leave both widths near 1.
        along = (count * float((places - shift) ** 2 @ shares) + _PRIOR_ALONG) / (
            count + _PRIOR_ALONG
        )
        across = 1.0
        if dim > 1:
            across = float(((points**2).sum(axis=0) - places**2) @ shares) / (dim - 1)
            across = max((count * across + _PRIOR_ACROSS) / (count + _PRIOR_ACROSS), 1.0)
        share = max(mass[group].sum() / mass.sum(), _SMALLEST_SHARE)
        parts.append((share, axis, shift, max(math.sqrt(along), narrowest), math.sqrt(across)))
    portions, axes, shifts, alongs, acrosses = map(np.array, zip(*parts, strict=True))
    return Mixture(
        np.r_[PLAIN_SHARE, (1 - PLAIN_SHARE) * portions / portions.sum()],
        np.vstack([axes[portions.argmax()], axes]),
        np.r_[0.0, shifts],
        np.r_[1.0, alongs],
        np.r_[1.0, acrosses],
    )


def denoised(mean: np.ndarray, noise: float) -> np.ndarray:
    """Keep the coordinates that stand out, and shrink the others together (James and Stein)."""
    faint = mean**2 < 2 * math.log(mean.size + 1) * noise * _STANDS_OUT
    if faint.sum() < 3:
        return mean
    kept = max(1 - (faint.sum() - 2) * noise / (mean[faint] @ mean[faint]), 0)
    return np.where(faint, kept * mean, mean)
