"""A progress bar for long runs on a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from mlsa.sampling.sampler import Sampler


@contextlib.contextmanager
def progress_bar(sampler: Sampler, wanted: bool | None) -> Iterator[Callable[[float], None]]:
    """Follow the sampler's cost. Yields a function that takes each new forecast of the total."""
    if not (wanted or (wanted is None and sys.stderr is not None and sys.stderr.isatty())):
        yield lambda total: None
        return
    from tqdm import tqdm

    looks = {"unit": " samples", "unit_scale": True, "miniters": 0, "smoothing": 0}
    with tqdm(delay=0.5, leave=False, **looks) as bar:
        pricing = sampler.pricing
        unit = pricing.unit if pricing else 1

        def show(cost: float) -> None:
            if bar.total:  # a forecast that was too low would take the time left off the bar
                bar.total = max(bar.total, cost * unit)
            bar.update(cost * unit - bar.n)

        sampler.on_progress = show
        if pricing:
            pricing.on_call = lambda spent: show(sampler.cost + spent / unit)
        yield lambda total: setattr(bar, "total", total * unit)
