"""Charts as inline SVG, so that a report needs no plotting library and no script."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Union

import numpy as np

from glucast.arrays import Array
from glucast_evaluate.report.axes import Axis
from glucast_evaluate.report.page import Html, tag

COLOURS = ("blue", "orange", "green", "purple", "red", "teal", "grey", "ink")
FULL_WIDTH, HALF_WIDTH = 1000, 490
_LEFT, _RIGHT, _TOP = 56, 22, 10
_SWATCHES = {"line": "M2 6H20", "dashed": "M2 6H20", "dots": "M11 6h0", "area": "M2 1H20V11H2Z"}

Numbers = Union[Array, Sequence[float]]


class Chart:
    """Marks are drawn in the order given, in one of `COLOURS`. Those with a label appear in the legend."""

    def __init__(self, x: Axis, y: Axis, width: int = FULL_WIDTH, height: int = 260) -> None:
        self.x, self.y, self._width, self._height = x, y, width, height
        self._bottom = height - (42 if x.label else 24)
        self._marks: list[Html] = []
        self._legend: dict[str, Html] = {}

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
        """It breaks at a NaN, and where x leaps by more than `gap`."""
        points = self._points(x, y)
        path = "".join(f"M{' '.join(points[run])}h0" for run in _runs(x, y, gap))
        self._draw("dashed" if dashed else "line", path, colour, label, stroke_width=width)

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
        below, above = self._points(x, lower), self._points(x, upper)
        path = "".join(f"M{' '.join(below[run] + above[run][::-1])}Z" for run in _runs(x, np.add(lower, upper), gap))
        self._draw("area", path, colour, label, opacity=opacity)

    def dots(
        self, x: Numbers, y: Numbers, colour: str = "blue", label: str = "", *, size: float = 6, opacity: float = 1
    ) -> None:
        """Dots on one pixel are drawn once, so that any number of them makes a page of bounded size."""
        pixels = np.column_stack(self._pixels(x, y))
        distinct = np.unique(np.rint(pixels[np.isfinite(pixels).all(axis=1)]).astype(int), axis=0)
        path = "".join(f"M{across} {down}h0" for across, down in distinct.tolist())
        self._draw("dots", path, colour, label, stroke_width=size, opacity=opacity)

    def boxes(
        self,
        spans: Iterable[tuple[float, float]],
        colour: str = "grey",
        label: str = "",
        *,
        y: tuple[float, float] | None = None,
        opacity: float = 0.15,
    ) -> None:
        """A rectangle over each span of x, of the chart's full height unless `y` is given."""
        path = ""
        for span in spans:
            (left, right), (bottom, top) = self._pixels(span, y or (self.y.low, self.y.high))
            path += f"M{left:.1f} {top:.1f}H{max(right, left + 1.5):.1f}V{bottom:.1f}H{left:.1f}Z"
        self._draw("area", path, colour, label, opacity=opacity)

    def level(self, y: float, colour: str = "grey", label: str = "") -> None:
        self.line((self.x.low, self.x.high), (y, y), colour, label, dashed=True, width=1)

    def text(
        self, x: float, y: float, text: str, colour: str = "ink", *, anchor: str = "middle", up: float = 0
    ) -> None:
        """Centred on the point's height, and then moved `up` by that many pixels. Anchors: start, middle, end."""
        (across,), (down,) = self._pixels([x], [y])
        self._marks.append(_text(across, down + 4 - up, text, colour, anchor))

    def figure(self, title: str) -> Html:
        picture = tag(
            "svg",
            *self._frame(),
            *self._marks,
            viewBox=f"0 0 {self._width} {self._height}",
            role="img",
            aria_label=title,
            class_="wide" if self._width > HALF_WIDTH else None,
        )
        return tag("figure", tag("figcaption", tag("b", title), *self._legend.values()), picture)

    def _pixels(self, x: Numbers, y: Numbers) -> tuple[Array, Array]:
        across = _LEFT + self.x.share(np.asarray(x)) * (self._width - _LEFT - _RIGHT)
        return across, self._bottom - self.y.share(np.asarray(y)) * (self._bottom - _TOP)

    def _points(self, x: Numbers, y: Numbers) -> list[str]:
        return [f"{across:.1f},{down:.1f}" for across, down in zip(*self._pixels(x, y))]

    def _draw(self, kind: str, path: str, colour: str, label: str, **style: float) -> None:
        if not path:
            return
        self._marks.append(tag("path", d=path, class_=f"{kind} {colour}", **style))
        if label:
            swatch = tag("path", d=_SWATCHES[kind], class_=f"{kind} {colour}", **style)
            self._legend[label] = tag("span", tag("svg", swatch, viewBox="0 0 22 12", aria_hidden="true"), label)

    def _frame(self) -> list[Html]:
        acrosses, downs = self._pixels([tick for tick, _ in self.x.ticks], [tick for tick, _ in self.y.ticks])
        right = self._width - _RIGHT
        grid = "".join(f"M{across:.1f} {_TOP}V{self._bottom}" for across in acrosses)
        grid += "".join(f"M{_LEFT} {down:.1f}H{right}" for down in (*downs, self._bottom))
        return [
            tag("path", d=grid, class_="line rule"),
            *(_text(across, self._bottom + 16, text) for across, (_, text) in zip(acrosses, self.x.ticks)),
            *(_text(_LEFT - 6, down + 4, text, anchor="end") for down, (_, text) in zip(downs, self.y.ticks)),
            _text((_LEFT + right) / 2, self._height - 6, self.x.label),
            tag("g", _text(-(_TOP + self._bottom) / 2, 12, self.y.label), transform="rotate(-90)"),
        ]


def _text(across: float, down: float, text: str, colour: str = "grey", anchor: str = "middle") -> Html:
    return tag("text", text, x=f"{across:.1f}", y=f"{down:.1f}", class_=colour, text_anchor=anchor)


def _runs(x: Numbers, y: Numbers, gap: float) -> list[slice]:
    known = np.flatnonzero(np.isfinite(np.add(x, y)))
    breaks = np.flatnonzero((np.diff(known) > 1) | (np.diff(np.asarray(x)[known]) > gap)) + 1
    return [slice(run[0], run[-1] + 1) for run in np.split(known, breaks) if len(run)]
