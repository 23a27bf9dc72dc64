"""What a user is told about stored rows that are outdated, or no longer asked for.

Without it, a user could take results that were left as they are for those of today's code.
"""

from collections.abc import Iterator, Mapping

from mlsa.studies.pipeline.growth import UNRECORDED, Growth
from mlsa.studies.pipeline.stored import revision_change


def _is_unchecked(growth: Growth) -> bool:
    is_unrecorded = growth.stored is not None and growth.stored.code is None
    return is_unrecorded and not growth.outdated and not growth.recheck


def _may_be_confirmed(growth: Growth) -> bool:
    stored = growth.stored
    return bool(growth.outdated and stored and not (growth.refuted or revision_change(stored)))


def _lines(study: str, every: list[Growth], dropped: list[str], protected: bool) -> Iterator[str]:
    reasons: dict[str, list[str]] = {}
    for one in every:
        if one.outdated:
            reasons.setdefault(one.outdated, []).append(one.series.name)
    named = {name for names in reasons.values() for name in names}
    if unasked := [name for name in dropped if name not in named]:
        reasons["some stored runs had other settings, or are no longer asked for"] = unasked
    if reasons:
        yield f"{study}: outdated, and {'left as they are' if protected else 'to be replaced'}:"
        yield from (f"  {', '.join(names)}: {reason}" for reason, names in reasons.items())


def notice(
    scale: str,
    growth: Mapping[str, list[Growth]],
    dropped: Mapping[str, list[str]],
    protected: bool,
) -> str:
    """`dropped` names each study's series that would lose rows. `protected` rows are left alone."""
    lines = [
        line
        for study, every in growth.items()
        for line in _lines(study, every, dropped.get(study, []), protected)
    ]
    confirm = f"`mlsa verify --confirm --scale {scale}`"
    if lines and protected:
        lines.append("To simulate them again, ask to overwrite them.")
    if any(_may_be_confirmed(one) for every in growth.values() for one in every):
        lines.append(f"If no number should have moved, {confirm} keeps the series that match.")
    if unchecked := [study for study, every in growth.items() if any(map(_is_unchecked, every))]:
        lines.append(f"{', '.join(unchecked)}: {UNRECORDED}; {confirm} checks and records that.")
    return "\n".join(lines)
