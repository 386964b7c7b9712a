"""The spec as text, with its fault marked in place, and as mathematics."""

from nicegui import ui

from proxsep_playground.catalogue import completions
from proxsep_playground.page.parts import Changes, box, call
from proxsep_playground.session import Session

_TYPING = 0.35  # seconds without a key, after which the text is solved


class Editor:
    def __init__(self, session: Session) -> None:
        self.session, self._is_new = session, Changes()
        with box("pg-editor"):
            self.code = ui.codemirror(
                session.setup.text,
                language="YAML",
                theme="oneDark",
                indent="  ",
                line_wrapping=True,
            )
        self.code.on_value_change(self._typed)
        self.fault = ui.label().classes("pg-fault").props("role=alert")
        self.fault.visible = False
        # The report has escaped whatever comes from the spec.
        self.mathematics = ui.html(sanitize=False).classes("pg-mathematics")

    def refresh(self) -> None:
        attempt, setup = self.session.attempt, self.session.setup
        if self._is_new("completions", None):
            call("complete", self.code.id, completions())
        self.code.value = setup.text
        if self._is_new("spec", setup.name):
            call("reveal", self.code.id, setup.text[: setup.text.find("\nterms:") + 1])
        fault = attempt.fault if attempt.state == "failed" else None
        if self._is_new("fault", fault and (fault, setup.text)):
            self.fault.text, self.fault.visible = fault.message if fault else "", bool(fault)
            start, stop = (fault and fault.span) or (0, 0)
            call("markFault", self.code.id, setup.text[:start], setup.text[start:stop])
        if attempt.is_stated and self._is_new("mathematics", (setup.text, setup.overlay)):
            self.mathematics.content = setup.spec._repr_html_()
        is_old = bool(fault) and not attempt.is_stated
        self.mathematics.classes(**{"add" if is_old else "remove": "pg-old"})

    def _typed(self) -> None:
        if self.code.value != self.session.setup.text:
            self.session.edit(self.code.value, _TYPING)
