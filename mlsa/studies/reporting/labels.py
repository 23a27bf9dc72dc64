"""Names beside the points of a curve, placed where they cover nothing."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

_MARK = "point label"
_PLACES = [(-1, 0), (1, 0), (-1, -1), (1, 1), (0, -1), (0, 1), (-1, 1), (1, -1)]
_DISTANCE, _CLEARANCE = 6, 2.5  # in points: from a label's own marker, and from anything


def name_points(axes: Any, x: Any, y: Any, names: Any, colour: str) -> None:
    """`place_labels` finds their places, once the figure is complete."""
    look = {"fontsize": 7, "color": colour, "gid": _MARK, "in_layout": False}
    for name, *point in zip(names, x, y, strict=True):
        axes.annotate(name, point, (0, 0), textcoords="offset points", **look)


def place_labels(figure: Figure) -> None:
    """Give each label its first free place around its point, and hide one that has none."""
    labelled = {axes: [x for x in axes.texts if x.get_gid() == _MARK] for axes in figure.axes}
    if any(labelled.values()):
        figure.draw_without_rendering()
    for axes, labels in labelled.items():
        taken: list[Bbox] = []
        for label in labels:
            label.set_visible(any(_is_free(axes, label, place, taken) for place in _PLACES))
            taken += [label.get_window_extent()] * label.get_visible()


def _is_free(axes: Any, label: Any, place: tuple[int, int], taken: list[Bbox]) -> bool:
    """Moves the label there."""
    across, up = place
    label.set_position((_DISTANCE * across, _DISTANCE * up))
    label.set(ha=("right", "center", "left")[across + 1], va=("top", "center", "bottom")[up + 1])
    box = label.get_window_extent().padded(_CLEARANCE * axes.figure.dpi / 72)
    paths = (line.get_transform().transform_path(line.get_path()) for line in axes.lines)
    return (
        axes.bbox.count_contains(box.corners()) == 4
        and not box.count_overlaps(taken)
        and not any(path.intersects_bbox(box, filled=False) for path in paths)
    )
