"""`explore`: sliders for the factors of fitted models."""

from __future__ import annotations

import hashlib
import importlib.util
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from metadoe.display import Displayed, View, number, picture_html, table_html
from metadoe.errors import ArgumentError, find_name, one_of
from metadoe.metamodels import Metamodel
from metadoe.surfaces import FactorDomain, Goal, Space, best_setting, parse_goal, require_model
from metadoe.workbench._profiler._figure import ProfilerFigure

MAX_PANELS = 72


class Profiler(Displayed):
    """The live view that `explore` returns. Its sliders and `move` change `setting`."""

    def __init__(self, parts: Sequence[Metamodel | Goal], goal: str | float) -> None:
        models = [part.model if isinstance(part, Goal) else part for part in parts]
        for model in models:
            require_model(model, "explore")
        self._space = space = Space(models, None)
        if (panels := len(models) * len(space.sides)) > MAX_PANELS:
            raise ArgumentError(
                f"{len(space.sides)} factors for each response make {panels} panels, and the limit "
                f"is {MAX_PANELS}. Fit the important factors alone, or explore fewer responses."
            )
        self._unit = space.snap(np.array([0.0 if side.text else 0.5 for side in space.sides]))[0]
        numeric_first = sorted(enumerate(space.sides), key=lambda pair: pair[1].text)
        self._varied = {side.name: j for j, side in numeric_first if side.size > 1}
        first, second, *_ = [*self._varied.values(), -1, -1]
        self._figure = ProfilerFigure(space, (first, second) if second >= 0 else None)
        self._listeners: list[Callable[[], None]] = []

        goals = [part for part in parts if isinstance(part, Goal)]
        self._aims: dict[str, tuple[Any, Any]] = {"all goals": (goals, "max")} if goals else {}
        for name, model in zip(space.responses, models, strict=True):
            for aim in (goal if model is models[0] else "max", "max", "min"):
                words = {"max": f"highest {name}", "min": f"lowest {name}"}
                self._aims[words.get(str(aim), f"{name} = {number(aim)}")] = (model, aim)

    @property
    def setting(self) -> dict[str, Any]:
        """Where the sliders stand."""
        return self._space.setting(self._unit)

    @property
    def predictions(self) -> pd.DataFrame:
        """Each response `predicted` there, with the `low` and `high` of its 95% interval."""
        return self._space.describe(self._unit)

    def move(self, setting: Mapping[str, Any]) -> None:
        """Move some sliders, and redraw."""
        names, unit = [side.name for side in self._space.sides], self._unit.copy()
        for name, value in setting.items():
            j = names.index(find_name("factor", name, names))
            unit[j] = self._space.sides[j].locate(value)
        self._unit = unit
        for listener in self._listeners:
            listener()

    def move_to_best(self, aim: str | None = None) -> None:
        """Do what the button does. `aim` is an entry of its menu, such as "lowest cost"."""
        what, goal = self._aims[one_of("aim", aim or next(iter(self._aims)), self._aims)]
        models = [each.model for each in what] if isinstance(what, list) else [what]
        within = {
            side.name: list(side.levels) or (side.low, side.high)
            for side in self._space.sides
            if any(side.name in model.factors for model in models)
        }
        self.move(best_setting(what, goal, within=within).point)

    def png(self) -> bytes:
        """The picture as it stands."""
        return self._figure.png(self._unit)

    @cached_property
    def widget(self) -> Any:
        """The ipywidgets box, to place in a layout of your own."""
        if importlib.util.find_spec("ipywidgets") is None:
            raise ArgumentError("Sliders need ipywidgets. Install metadoe with its 'lab' extra.")
        return _Controls(self).box

    def _view(self) -> View:
        predictions = self.predictions.set_axis(self._space.labels)
        values = number(predictions["predicted"].to_dict())
        finding = f"At {self._space.factors.describe(self.setting)}, the prediction is {values}."
        tables, caveats = {"": predictions.dropna(axis=1)}, self._space.caveats(self._unit)
        return View("Profiler", tables=tables, finding=finding, caveats=caveats)

    def _repr_html_(self) -> str:
        return super()._repr_html_() + picture_html(self.png(), "Slices and contours")

    def _repr_png_(self) -> bytes:
        return self.png()

    def _ipython_display_(self) -> None:
        """Show the controls and a still picture, which the controls hide while they are alive.

        A saved notebook that is opened without a kernel loses the controls and keeps the picture.
        """
        from IPython.display import display

        show: Any = display
        png = self.png()
        mark = f"metadoe-still-{hashlib.sha256(png).hexdigest()[:12]}"
        if importlib.util.find_spec("ipywidgets"):
            self.widget.children[0].value += f"<style>.{mark}{{display:none}}</style>"
            show(self.widget._repr_mimebundle_() | {"text/plain": self.finding}, raw=True)
        still = f'<div class="{mark}">{picture_html(png, "Slices and contours")}</div>'
        show({"text/html": still, "image/png": png}, raw=True)


class _Controls:
    """The widgets of one profiler. Their descriptions are shown as plain text."""

    def __init__(self, profiler: Profiler) -> None:
        import ipywidgets as w

        self.profiler, self.following = profiler, False
        self.sliders = {side.name: _slider(side) for side in profiler._space.sides}
        self.picture = w.Image(
            format="png", layout={"max_width": "100%", "align_self": "flex-start"}
        )
        self.readout = w.HTML().add_class("metadoe-predictions")
        self.refresh()
        profiler._listeners.append(self.refresh)
        for name, slider in self.sliders.items():
            slider.observe(lambda change, name=name: self.slide(name, change.new), "value")

        short = {"width": "auto"}
        aim = w.Dropdown(options=list(profiler._aims), layout=short)
        button = w.Button(description="Go to best setting", layout=short)
        button.on_click(lambda _: profiler.move_to_best(aim.value))
        self.menus = [
            w.Dropdown(options=profiler._varied.items(), value=j, description=text, layout=short)
            for j, text in zip(profiler._figure.pair or (), ("Contours of", "and"), strict=False)
        ]
        for menu in self.menus:
            menu.observe(self.choose, "value")
        wrap = {"flex_flow": "row wrap"}
        rows = [list(self.sliders.values()), [button, aim, *self.menus]]
        boxes = [w.HBox(row, layout=wrap) for row in rows]
        self.box = w.VBox([w.HTML(), *boxes, self.picture, self.readout])

    def slide(self, name: str, value: Any) -> None:
        if not self.following:
            side = next(side for side in self.profiler._space.sides if side.name == name)
            self.profiler.move(
                {name: value if side.levels else min(max(value, side.low), side.high)}
            )

    def choose(self, change: Any) -> None:
        across, up = self.menus
        if across.value == up.value:  # Swap them; that change draws.
            (up if change.owner is across else across).value = change.old
        else:
            self.profiler._figure = ProfilerFigure(self.profiler._space, (across.value, up.value))
            self.refresh()

    def refresh(self) -> None:
        self.following = True
        try:
            for name, value in self.profiler.setting.items():
                slider = self.sliders[name]
                if isinstance(value, float) and math.isclose(value, slider.value, rel_tol=1e-12):
                    continue  # An echo would pull at a slider that is being dragged.
                slider.value = value
        finally:
            self.following = False
        self.picture.value = self.profiler.png()
        table = self.profiler.predictions.dropna(axis=1).set_axis(self.profiler._space.labels)
        table = table.rename(columns={"low": "95% low", "high": "95% high"})
        self.readout.value = (
            f'<div class="mathjax_ignore" style="line-height:1.4">{table_html(table)}</div>'
        )


def _slider(side: FactorDomain) -> Any:
    import ipywidgets as w

    shared = {
        "description": side.name,
        "style": {"description_width": "initial"},
        "layout": {"width": "340px"},
    }
    if side.levels:
        options = [(number(level), level) for level in side.levels]
        return w.SelectionSlider(options=options, **shared)
    if side.integer:
        return w.IntSlider(min=side.low, max=side.high, **shared)
    kind = w.FloatLogSlider if side.log else w.FloatSlider
    low, high = map(math.log10 if side.log else float, (side.low, side.high))
    return kind(min=low, max=high, step=(high - low) / 200, readout_format=".4g", **shared)


def explore(
    model: Metamodel | Goal | Sequence[Metamodel | Goal],
    *more: Metamodel | Goal,
    goal: str | float = "max",
    at: Mapping[str, Any] | None = None,
) -> Profiler:
    """A profiler for a notebook: a slider for each factor, slices with 95% bands, and contours.

    Give several models to see several responses, or `Goal`s to let the button find their best
    compromise. `goal` is the button's first aim for the first model, and `at` the first setting.
    The sliders cover the range of the data.
    """
    parts = [*(model if isinstance(model, list | tuple) else [model]), *more]
    if not parts:
        raise ArgumentError("explore needs a fitted model. Make one with md.fit(...).")
    profiler = Profiler(parts, parse_goal(goal))
    profiler.move(at or {})
    return profiler
