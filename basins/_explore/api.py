"""`explore`: from users' arguments to an open window."""

import sys
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.backends import BackendFilter, backend_registry

from basins._api.basinmap import BasinMap, map_data
from basins._api.model import Model, model_data
from basins._checks import interval
from basins._classify.classifiers import Classifier
from basins._errors import InputError
from basins._explore.session import View
from basins._explore.window import Explorer
from basins._maps.request import build_request
from basins._model.quantities import Quantity
from basins._run.options import Resources


def _require_display() -> None:
    backend = plt.get_backend().lower()
    if "inline" in backend:
        raise InputError(
            "The explorer needs live figures. Install ipympl (the 'notebook' extra), and run "
            "%matplotlib widget first."
        )
    if backend in backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE):
        raise InputError(
            f"There is no display to open a window on (matplotlib's backend is {backend!r}). On a "
            "desktop, install tkinter or PyQt6; over SSH, use ssh -X or Jupyter with %matplotlib "
            "widget. Without a window, `basins map` and basin_map(...).plot(path) write pictures."
        )


def _slider_spans(view: View, wanted: Any) -> dict[Quantity, tuple[float, float]]:
    model, options = view.model, view.options
    wanted = [wanted] if isinstance(wanted, str) else wanted
    given = wanted if isinstance(wanted, Mapping) else dict.fromkeys(wanted)
    quantities = {Quantity.named(model, name): span for name, span in given.items()}
    movable = not (options.traits.only_order or options.varied_orders)
    if movable and all(q.kind == "param" for q in quantities):
        common = len(set(options.alpha)) == 1
        names = ["alpha"] if common else [f"alpha_{v}" for v in model.variables]
        quantities = {Quantity.named(model, f"order:{name}"): None for name in names} | quantities
    axes = {each.name for each in options.varied}
    if twice := [q.name for q in map(partial(Quantity.named, model), given) if q.spelling in axes]:
        raise InputError(f"{twice[0]} is an axis of the grid, and so cannot be a slider too.")
    spans = {}
    for quantity, span in quantities.items():
        value = quantity.value(model, options.alpha)
        if span is None and quantity.kind == "param":
            span = sorted((0.0, 2 * value)) if value else (-1.0, 1.0)
        elif span is None:
            span = (0.05, 1.0) if value <= 1 else (1.001, 2.0)
        low, high = interval(f"The range of {quantity.name}", span)
        spans[quantity] = min(low, value), max(high, value)
    return spans


def explore(
    source: Model | BasinMap,
    grid: Mapping[str, Any] | None = None,
    alpha: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    *,
    sliders: Sequence[str] | Mapping[str, tuple[float, float] | None] = (),
    classifier: Classifier | None = None,
    show: bool = True,
    **keywords: Any,
) -> Explorer:
    """Open a window in which to zoom into a map, move its order and click for trajectories.

    Args:
        source: A model, or a map whose settings are taken over.
        sliders: Parameters to offer besides the order, as names or as a mapping to (low, high).
        show: If False, no window opens, and the explorer is driven by `set` and `wait`.

    The other arguments are those of `basin_map`. In a script the call returns when the window
    closes; in a shell or a notebook, at once.
    """

    first, settings = None, (alpha, t_end, dt)
    if isinstance(source, BasinMap):
        m = map_data(source).split()[0]
        if all(x is None for x in (grid, *settings, classifier)) and not keywords:
            first = m
        given = keywords | {"alpha": alpha, "t_end": t_end, "dt": dt}
        keywords = {"refine": m.refined} | m.frames[0].options.overridden(given)
        alpha, t_end, dt = (keywords.pop(key) for key in ("alpha", "t_end", "dt"))
        alpha = None if "alpha" in m.frames[0].options.varied_orders else alpha
        grid, classifier, source = grid or source.grid, classifier or m.classifier, source.model
    if "checkpoint" in keywords:
        raise InputError("The explorer takes no checkpoint: its map changes with every move.")
    request = build_request(model_data(source), grid, (alpha, t_end, dt), classifier, keywords)
    if (count := len(request.grid.axes)) != 2:
        raise InputError(
            f"The explorer needs a grid of two axes, with the rest fixed; got {count}."
        )
    view = View(*request.cases[0], request.grid, request.classifier, request.refine)
    spans = _slider_spans(view, sliders)
    if show:
        _require_display()
    with plt.ioff():
        explorer = Explorer(view, spans, Resources.among(keywords), first)
    if show and (hasattr(sys, "ps1") or sys.flags.interactive or plt.isinteractive()):
        explorer.figure.show()
    elif show:
        plt.show()
    return explorer
