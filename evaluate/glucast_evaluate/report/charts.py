"""Charts as inline SVG, so that a report needs no plotting library and no script.

A `Chart` turns data into paths and texts in pixels, measured from its top left corner. It writes no markup: the macro
in `templates/chart.html` does, and escapes every text. In a path, "M x y" moves, "H x" and "V y" draw across and down,
and "Z" closes a shape. "h0" is a line of no length, whose round cap shows as a dot.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple, Union

import numpy as np

from glucast.arrays import Array
from glucast_evaluate.report.axes import Axis

COLOURS = ("blue", "orange", "green", "purple", "red", "teal", "grey", "ink")  # classes in page.css

# All in pixels.
FULL_WIDTH = 1000
HALF_WIDTH = 490
_LEFT_MARGIN = 56
_RIGHT_MARGIN = 22
_TOP_MARGIN = 10
_BOTTOM_MARGIN = 24
_X_LABEL_HEIGHT = 18  # added to the bottom margin where the x axis has a label
_X_TICK_DROP = 16  # from the plot to the baseline of its ticks' texts
_Y_LABEL_BASELINE = 12  # from the left edge
_TEXT_PADDING = 6
_HALF_TEXT_HEIGHT = 4
_THINNEST_BOX = 1.5  # so that a single moment still shows

Numbers = Union[Array, Sequence[float]]
MarkKind = Literal["line", "dashed", "dots", "area"]
Anchor = Literal["start", "middle", "end"]


class Mark(NamedTuple):
    """One SVG path. Its kind and colour are classes in page.css, and its style holds further attributes."""

    kind: MarkKind
    path: str
    colour: str
    style: Mapping[str, float]


class ChartText(NamedTuple):
    """One text, with the pixel at which its baseline is anchored."""

    x: float
    y: float
    text: str
    colour: str = "grey"
    anchor: Anchor = "middle"


class Chart:
    """A chart that marks are added to, each above those before it, with the texts on top.

    The drawing methods take values in the units of the axes, and one of `COLOURS`. A labelled mark is in the legend.

    Attributes:
        title: The caption, which is also the picture's name for a screen reader.
        x: The horizontal axis.
        y: The vertical axis.
        width: In pixels, usually `FULL_WIDTH` or `HALF_WIDTH`.
        height: In pixels.
        marks: The paths so far, starting with the grid.
        texts: The texts so far, starting with those of the ticks.
        legend: The mark of each label.
    """

    def __init__(self, title: str, x: Axis, y: Axis, width: int = FULL_WIDTH, height: int = 260) -> None:
        self.title = title
        self.x = x
        self.y = y
        self.width = width
        self.height = height
        self.marks: list[Mark] = []
        self.texts: list[ChartText] = []
        self.legend: dict[str, Mark] = {}
        self._right = width - _RIGHT_MARGIN
        self._bottom = height - _BOTTOM_MARGIN - (_X_LABEL_HEIGHT if x.label else 0)
        self._draw_axes()

    @property
    def is_wide(self) -> bool:
        """Whether it is too wide to shrink to a phone's screen, and scrolls there instead."""
        return self.width > HALF_WIDTH

    @property
    def y_label(self) -> ChartText:
        """The vertical axis's label, in a frame that is turned a quarter to the left."""
        return ChartText(-(_TOP_MARGIN + self._bottom) / 2, _Y_LABEL_BASELINE, self.y.label)

    def line(
        self,
        x: Numbers,
        y: Numbers,
        colour: str = "blue",
        label: str = "",
        *,
        dashed: bool = False,
        width: float = 1.6,
        gap: float = np.inf,
    ) -> None:
        """Draw a line `width` pixels thick. It breaks at a NaN, and where x leaps by more than `gap`."""
        points = self._points(x, y)
        path = "".join(f"M{' '.join(points[run])}h0" for run in _unbroken_runs(x, y, gap))
        self._add(Mark("dashed" if dashed else "line", path, colour, {"stroke-width": width}), label)

    def band(
        self,
        x: Numbers,
        lower: Numbers,
        upper: Numbers,
        colour: str = "blue",
        label: str = "",
        *,
        opacity: float = 0.18,
        gap: float = np.inf,
    ) -> None:
        """Fill the area between two lines. It breaks where either line would."""
        lower_points = self._points(x, lower)
        upper_points = self._points(x, upper)
        path = ""
        for run in _unbroken_runs(x, np.add(lower, upper), gap):
            outline = lower_points[run] + upper_points[run][::-1]
            path += f"M{' '.join(outline)}Z"
        self._add(Mark("area", path, colour, {"opacity": opacity}), label)

    def dots(
        self, x: Numbers, y: Numbers, colour: str = "blue", label: str = "", *, size: float = 6, opacity: float = 1
    ) -> None:
        """Draw dots `size` pixels wide. Those on one pixel are drawn once, so that a page's size is bounded."""
        pixels = np.column_stack([self._x_pixels(x), self._y_pixels(y)])
        known = pixels[np.isfinite(pixels).all(axis=1)]
        distinct = np.unique(np.rint(known).astype(int), axis=0)
        path = "".join(f"M{x_pixel} {y_pixel}h0" for x_pixel, y_pixel in distinct.tolist())
        self._add(Mark("dots", path, colour, {"stroke-width": size, "opacity": opacity}), label)

    def boxes(
        self,
        spans: Iterable[tuple[float, float]],
        colour: str = "grey",
        label: str = "",
        *,
        y: tuple[float, float] | None = None,
        opacity: float = 0.15,
    ) -> None:
        """Fill a rectangle over each span of x. It has the chart's full height, unless `y` gives its bottom and top."""
        bottom, top = self._y_pixels(y or (self.y.low, self.y.high))
        path = ""
        for span in spans:
            left, right = self._x_pixels(span)
            right = max(right, left + _THINNEST_BOX)
            path += f"M{left:.1f} {top:.1f}H{right:.1f}V{bottom:.1f}H{left:.1f}Z"
        self._add(Mark("area", path, colour, {"opacity": opacity}), label)

    def level(self, y: float, colour: str = "grey", label: str = "") -> None:
        """Draw a dashed line across the whole chart, at one value of y."""
        self.line((self.x.low, self.x.high), (y, y), colour, label, dashed=True, width=1)

    def text(
        self, x: float, y: float, text: str, colour: str = "ink", *, anchor: Anchor = "middle", up: float = 0
    ) -> None:
        """Write a text that is centred on the point's height, and then moved `up` by that many pixels."""
        x_pixel = self._x_pixels([x])[0]
        baseline = self._y_pixels([y])[0] + _HALF_TEXT_HEIGHT - up
        self.texts.append(ChartText(x_pixel, baseline, text, colour, anchor))

    def _x_pixels(self, x: Numbers) -> Array:
        return _LEFT_MARGIN + self.x.fraction(np.asarray(x)) * (self._right - _LEFT_MARGIN)

    def _y_pixels(self, y: Numbers) -> Array:
        return self._bottom - self.y.fraction(np.asarray(y)) * (self._bottom - _TOP_MARGIN)

    def _points(self, x: Numbers, y: Numbers) -> list[str]:
        return [f"{x_pixel:.1f},{y_pixel:.1f}" for x_pixel, y_pixel in zip(self._x_pixels(x), self._y_pixels(y))]

    def _add(self, mark: Mark, label: str = "") -> None:
        if not mark.path:
            return
        self.marks.append(mark)
        if label:
            self.legend[label] = mark

    def _draw_axes(self) -> None:
        grid = ""
        for tick in self.x.ticks:
            x_pixel = self._x_pixels([tick.value])[0]
            grid += f"M{x_pixel:.1f} {_TOP_MARGIN}V{self._bottom}"
            self.texts.append(ChartText(x_pixel, self._bottom + _X_TICK_DROP, tick.text))
        for tick in self.y.ticks:
            y_pixel = self._y_pixels([tick.value])[0]
            grid += f"M{_LEFT_MARGIN} {y_pixel:.1f}H{self._right}"
            baseline = y_pixel + _HALF_TEXT_HEIGHT
            self.texts.append(ChartText(_LEFT_MARGIN - _TEXT_PADDING, baseline, tick.text, anchor="end"))
        grid += f"M{_LEFT_MARGIN} {self._bottom:.1f}H{self._right}"
        self._add(Mark("line", grid, "rule", {}))
        self.texts.append(ChartText((_LEFT_MARGIN + self._right) / 2, self.height - _TEXT_PADDING, self.x.label))


def _unbroken_runs(x: Numbers, y: Numbers, gap: float) -> list[slice]:
    """Cut a series at each NaN, and wherever x leaps by more than `gap`."""
    known = np.flatnonzero(np.isfinite(np.add(x, y)))
    skips_a_nan = np.diff(known) > 1
    leaps = np.diff(np.asarray(x)[known]) > gap
    runs = np.split(known, np.flatnonzero(skips_a_nan | leaps) + 1)
    return [slice(run[0], run[-1] + 1) for run in runs if len(run)]
