"""The command: check what it was given, listen on loopback, and clean up at the end."""

import contextlib
import importlib.util
import secrets
import signal
import socket
import sys
import tempfile
import threading
import webbrowser
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

import proxsep
from proxsep_playground import warned
from proxsep_playground.catalogue import Opened, open_spec
from proxsep_playground.exporting import Exports
from proxsep_playground.session import Session
from proxsep_playground.songs import demo_song, open_song

_PATIENCE = 2  # seconds, for what is still running at the end


def playground(options: Namespace) -> int:
    if not importlib.util.find_spec("nicegui"):
        raise proxsep.UsageError(
            "the playground needs the extra 'playground': pip install 'proxsep[playground]'"
        )
    spec, given = open_spec(options.spec), _given(options.data)
    _require_wanted(given, spec)
    with contextlib.ExitStack() as stack:
        folder = tempfile.TemporaryDirectory(prefix="proxsep-", ignore_cleanup_errors=True)
        scratch = Path(stack.enter_context(folder))
        song = open_song(options.file, scratch) if options.file else demo_song(scratch)
        stack.enter_context(warned.routed())
        session = Session(song, spec, scratch, given)
        exports = Exports(options.output, scratch, options.plugin, session.notify)
        stack.callback(session.wait, _PATIENCE)
        stack.callback(session.cancel)
        stack.callback(exports.close)
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        with contextlib.suppress(KeyboardInterrupt):  # the usual way to end it
            _serve(session, exports, listener, opens=not options.no_browser)
    return 0


def _given(words: list[str]) -> dict[str, Path]:
    files = {name: Path(file).absolute() for name, _, file in (w.partition("=") for w in words)}
    for word, file in zip(words, files.values(), strict=True):
        if not file.is_file():
            raise proxsep.UsageError(f"--data {word}: expected NAME=FILE, with a file that exists.")
    return files


def _require_wanted(given: Iterable[str], spec: Opened) -> None:
    """A misspelt name would go unnoticed if the spec can do without that data."""
    try:
        typed = proxsep.Spec.from_yaml(spec.text, files=spec.files)
    except proxsep.SpecError:
        return  # to be mended in the editor
    wanted = [*typed.inputs, *typed.data]
    for name in (name for name in given if name not in wanted):
        asked = f"only for {', '.join(map(repr, wanted))}" if wanted else "for no file"
        raise proxsep.UsageError(f"--data {name}: the spec '{spec.name}' asks {asked}.")


def _serve(session: Session, exports: Exports, listener: socket.socket, *, opens: bool) -> None:
    import uvicorn

    from proxsep_playground.guard import Guard
    from proxsep_playground.page import mount
    from proxsep_playground.routes import routes

    token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
    mount(app := routes(session, exports), session, exports)
    config = uvicorn.Config(
        Guard(app, token, port),
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        timeout_graceful_shutdown=_PATIENCE,
    )
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGINT))
    print(address := f"http://127.0.0.1:{port}/?token={token}", flush=True)
    print("proxsep: the playground is at this address. Ctrl-C ends it.", file=sys.stderr)
    if opens:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    uvicorn.Server(config).run([listener])
