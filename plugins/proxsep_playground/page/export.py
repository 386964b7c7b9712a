"""The dialog that exports the whole file."""

import math
from dataclasses import replace

from nicegui import ui

from proxsep_playground.exporting import Export, Exports, Order
from proxsep_playground.page.parts import Changes, box, button
from proxsep_playground.session import Session

_KINDS = {"stems": "Stems", "mix": "A mix", "recipe": "Only the spec, data and command"}
_FORMATS, _VIDEOS = ["wav", "flac", "mp3"], ("mp4", "mov", "mkv", "webm")
_SILENT = -60  # dB, at the end of a stem's slider
_ENDINGS = {"failed": "The export failed.", "cancelled": "The export was cancelled."}


class ExportDialog:
    def __init__(self, session: Session, exports: Exports) -> None:
        self.session, self.exports, self._is_new = session, exports, Changes()
        self.gains: dict[str, ui.slider] = {}
        self._was_started = False
        with ui.dialog() as self.dialog, ui.card().classes("pg-export"):
            self.heading = ui.label().classes("pg-title")
            with box("pg-tools"):
                self.kind = ui.toggle(_KINDS, value="stems", on_change=session.notify)
                ui.space()
                self.format = ui.toggle([])
            for toggle in (self.kind, self.format):
                toggle.props("dense no-caps unelevated").classes("pg-toggle")
            self.mix, self.outcome = box("pg-sliders"), box("pg-outcome")
            with box("pg-tools"):
                self.hint = ui.label().classes("pg-help")
                ui.space()
                self.cancel = button("Cancel the export", exports.cancel)
                button("Close", self.dialog.close)
                self.start = button("Start", self._start).classes("pg-strong")

    async def open(self) -> None:
        """The mix starts from the player's faders, if they are set to more than one stem."""
        faders = await ui.run_javascript("window.playground.faders()", timeout=30)
        result = self.session.shown and self.session.shown.result
        stems = [name for name, rate in result.rates.items() if rate] if result else []
        is_mixed = sum(faders.get(name, 0) > 0 for name in stems) > 1
        self.mix.clear()
        with self.mix:
            self.gains = {n: _gain(n, faders.get(n, 0) if is_mixed else 1) for n in stems}
        self.refresh()
        self.dialog.open()

    def refresh(self) -> None:
        last, is_current = self.exports.last, self.session.is_current
        self.heading.text = f"Export all of {self.session.setup.song.name}"
        if self._is_new("kind", own := self.session.setup.song.path.suffix[1:].lower()):
            self.format.set_options(_FORMATS + [own] * (own in _VIDEOS), value="wav")
        self.mix.visible = self.kind.value == "mix"
        self.cancel.visible = is_running = bool(last and last.state == "running")
        self.start.enabled = is_current and not is_running
        self.hint.text = "" if is_current else "These settings have no result yet."
        if is_current and (stop := self.session.attempt.stop) is not None:
            self.hint.text = f"You hear iteration {stop}, but the export runs to the end."
        if last:
            self._show_outcome(last)
        if self._is_new("running", is_running) and self._was_started and not is_running:
            self.dialog.open()  # it may have been closed meanwhile

    def _show_outcome(self, last: Export) -> None:
        now = self.session.setup
        is_old = replace(last.setup, start=now.start, seconds=now.seconds) != now
        if self._is_new("outcome", (last, last.state, last.fraction, len(last.messages), is_old)):
            self.outcome.clear()
            with self.outcome:
                if is_old:
                    ui.label("This export is of earlier settings:").classes("pg-warning")
                _show(last)

    def _start(self) -> None:
        self._was_started = True
        gains = {n: x.value if x.value > _SILENT else -math.inf for n, x in self.gains.items()}
        self.exports.start(self.session.setup, Order(self.kind.value, self.format.value, gains))


def _gain(name: str, level: float) -> ui.slider:
    def worded(gain: float) -> str:
        return f"{gain:g} dB" if gain > _SILENT else "silent"

    ui.label(name).classes("pg-name")
    gain = max(round(20 * math.log10(level)), _SILENT) if level else _SILENT
    slider, label = (
        ui.slider(min=_SILENT, max=12, value=gain).props("dense"),
        ui.label(worded(gain)),
    )
    slider.props["aria-label"] = f"Gain of {name}"
    return slider.on_value_change(lambda event: label.set_text(worded(event.value)))


def _show(export: Export) -> None:
    if export.state == "running":
        bar = ui.linear_progress(export.fraction or 0, show_value=False)
        bar.props("indeterminate" if export.fraction is None else "")
    elif export.state == "done":
        ui.label(f"Written to {export.folder}")
        with box("pg-downloads"):
            for index, name in enumerate(export.files):
                ui.link(name, f"/exported/{index}").props("download")
        ui.label("In that folder, this command makes it again:")
        ui.label(export.command).classes("pg-command")
    else:
        ui.label(_ENDINGS[export.state]).classes("pg-warning")
    for message in export.messages if export.state != "cancelled" else ():
        ui.label(message).classes("pg-said")
