"""The anywidget that shows a profiler. Importing this needs the `lab` extra."""

from collections.abc import Callable
from typing import Any

import anywidget
import traitlets

from metadoe.errors import MetadoeError
from metadoe.workbench._profiler._scripts import packed, script, styles


class ProfilerWidget(anywidget.AnyWidget):
    """`state` passes both ways. `answer` replies to the browser's questions."""

    _esm = script("widget.js")
    _css = styles()
    study: Any = traitlets.Dict().tag(sync=True)
    state: Any = traitlets.Dict().tag(sync=True)
    mark: Any = traitlets.Unicode().tag(sync=True)

    def __init__(self, answer: Callable[..., Any], **traits: Any) -> None:
        super().__init__(**traits)
        self._answer = answer
        self.on_msg(self._reply)

    def _reply(self, _: Any, question: dict[str, Any], __: Any) -> None:
        reply = {"id": question.pop("id")}
        try:
            reply["value"] = packed(self._answer(**question))
        except Exception as error:  # The user's own model may raise anything.
            reply["error"] = str(error) if isinstance(error, MetadoeError) else repr(error)
        self.send(reply)

    def __repr__(self) -> str:
        return "ProfilerWidget()"
