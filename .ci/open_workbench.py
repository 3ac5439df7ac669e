"""Start the installed workbench in an empty folder, and check that it serves its page and adjusts an example."""

import json
import subprocess
import sys
import tempfile
from urllib.request import ProxyHandler, Request, build_opener

command = [sys.executable, "-m", "setka", "open", "--no-browser"]
fetch = build_opener(ProxyHandler({})).open
with (
    tempfile.TemporaryDirectory() as folder,
    subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server,
):
    try:
        root, token = server.stdout.readline().split()[-1].split("?")
        assert b"import" in fetch(f"{root}main.js?{token}").read()
        example = b'{"name": "yard"}'
        fetch(Request(f"{root}api/actions/open_example?{token}", example, {"Content-Type": "application/json"}))
        assert "S1" in [point["id"] for point in json.load(fetch(f"{root}api/reports/json?{token}"))["points"]]
    finally:
        server.terminate()
