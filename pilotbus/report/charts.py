"""Short ways to say common traces and layouts. Keywords are plotly.js attributes, and override the rest."""

from typing import Any

import numpy as np

from pilotbus.report.theme import MUTED

Spec = dict[str, Any]


def line(x: Any, y: Any, name: str, colour: str | None = None, *, dash: str = "solid", **more: Any) -> Spec:
    style = {"color": colour, "width": 2, "dash": dash}
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "name": name, "line": style} | more


def points(x: Any, y: Any, name: str, colour: str | None = None, *, size: Any = 8, **more: Any) -> Spec:
    style = {"color": colour, "size": size}
    return {"type": "scatter", "mode": "markers", "x": x, "y": y, "name": name, "marker": style} | more


def bars(x: Any, y: Any, name: str, colour: str | None = None, **more: Any) -> Spec:
    """Give the axis of the labels `type="category"`, or names such as 28 are taken for numbers."""
    return {"type": "bar", "x": x, "y": y, "name": name, "marker": {"color": colour}} | more


def segments(starts: np.ndarray, ends: np.ndarray, colour: str, width: float) -> Spec:
    """Many straight lines as one trace. `starts` and `ends` are lines by (x, y)."""
    x, y = np.stack([starts, ends, np.full_like(starts, np.nan)], axis=1).reshape(-1, 2).T
    style = {"color": colour, "width": width}
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "line": style, "hoverinfo": "skip"}


def axis(title: str = "", **more: Any) -> Spec:
    return {"title": {"text": title}} | more


def axes(x: str | Spec, y: str | Spec, **more: Any) -> Spec:
    """A layout. Each axis is a title, or an `axis`."""
    return {"xaxis": axis(x) if isinstance(x, str) else x, "yaxis": axis(y) if isinstance(y, str) else y} | more


def rule(*, x: float | None = None, y: float | None = None, label: str = "", colour: str = MUTED) -> Spec:
    """A dashed line across the chart at `x` or at `y`, for the layout's `shapes`."""
    across = {"xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y}
    upright = {"yref": "paper", "y0": 0, "y1": 1, "x0": x, "x1": x}
    text = {"text": label, "textposition": "end", "font": {"size": 11, "color": colour}}
    style = {"type": "line", "line": {"color": colour, "width": 1.2, "dash": "dash"}, "label": text}
    return style | (across if x is None else upright)
