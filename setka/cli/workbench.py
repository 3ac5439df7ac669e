"""`setka open`."""

import signal
import threading
import webbrowser
from argparse import Namespace
from contextlib import closing

from setka.formats.folders import files_in
from setka.support.errors import InputError
from setka.workbench.server import Workbench
from setka.workbench.session import Session


def open(arguments: Namespace) -> None:
    """Serve the workbench until the user interrupts it."""
    paths = [file for path in arguments.files for file in (files_in(path) if path.is_dir() else [path])]
    for path in paths:
        if not path.is_file():
            raise InputError(f"{path}: cannot be read: No such file or directory")
    with closing(Session(paths)) as session, closing(Workbench(session, arguments.port)) as workbench:
        print(f"The workbench is at {workbench.address}\nPress Ctrl-C to stop it.", flush=True)
        _serve(workbench, opens_browser=not arguments.no_browser)


def _serve(workbench: Workbench, opens_browser: bool) -> None:
    if opens_browser:
        threading.Thread(target=webbrowser.open, args=(workbench.address,), daemon=True).start()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    workbench.serve()
