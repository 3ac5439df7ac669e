"""The workbench's web server. It listens on the loopback address only, and answers only the holder of its token."""

import io
import secrets
import socket
from importlib.resources import files
from typing import IO, Any

import orjson
from flask import Flask, Request, Response, abort, request, send_file
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from setka.report.files import RESULT_EXTENSIONS
from setka.support.errors import InputError
from setka.workbench.actions import text_in
from setka.workbench.folder import EXAMPLES
from setka.workbench.form import form_sections
from setka.workbench.session import Session
from setka.workbench.state import SIGHT_KINDS

HOST = "127.0.0.1"
LARGEST_UPLOAD = 256 * 2**20  # bytes, for all the files of one drop
_LARGEST_ACTION = 2**20
_PATIENCE = 2.0  # seconds that a question for news is kept waiting
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}


class _Request(Request):
    max_form_parts = 2000

    def _get_file_stream(self, *_: Any, **__: Any) -> IO[bytes]:
        """Keep uploads in memory, since the usual temporary files would lie outside the workbench's folder."""
        return io.BytesIO()


class _QuietHandler(WSGIRequestHandler):
    def log(self, *_: Any) -> None:
        """Log nothing. An address has the token in it."""


class Workbench:
    """A server for one session. `serve` answers requests until the user interrupts it."""

    def __init__(self, session: Session, port: int = 0) -> None:
        self.token = secrets.token_urlsafe(32)
        app = Flask(__name__, static_folder=None)
        app.request_class = _Request
        app.config["MAX_CONTENT_LENGTH"] = LARGEST_UPLOAD
        app.before_request(self._admit)
        app.after_request(self._secure)
        app.register_error_handler(InputError, lambda error: _json({"error": str(error)}, 400))
        app.register_error_handler(HTTPException, _refusal)
        _add_routes(app, session)
        try:
            with socket.create_server((HOST, port)) as listener:
                self._server: BaseWSGIServer = make_server(
                    HOST, port, app, threaded=True, request_handler=_QuietHandler, fd=listener.fileno()
                )
                self.port: int = listener.getsockname()[1]
        except (OSError, OverflowError) as error:
            raise InputError(f"the port {port} cannot be used: {error}") from None
        self._cookie = f"setka-{self.port}"  # A browser shares cookies among the ports of a host.

    @property
    def address(self) -> str:
        return f"http://{HOST}:{self.port}/?token={self.token}"

    def serve(self) -> None:
        self._server.serve_forever(poll_interval=0.1)

    def close(self) -> None:
        """Release the port."""
        self._server.server_close()

    def _has_token(self, text: str | None) -> bool:
        return secrets.compare_digest((text or "").encode(errors="replace"), self.token.encode())

    def _admit(self) -> None:
        """Refuse a request without the token, for another host, or from another site's page."""
        host = request.headers.get("Host", "")
        has_address_token = self._has_token(request.args.get("token"))
        is_own_host = host in (f"{HOST}:{self.port}", f"localhost:{self.port}")
        is_own_origin = request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        is_own_page = request.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
        has_cookie = is_own_page and self._has_token(request.cookies.get(self._cookie))
        if not (is_own_host and is_own_origin and (has_address_token or has_cookie)):
            abort(403, "Open the address that `setka open` printed.")

    def _secure(self, response: Response) -> Response:
        response.headers.update(_HEADERS)
        if response.status_code != 403 and self._has_token(request.args.get("token")):
            response.set_cookie(self._cookie, self.token, httponly=True, samesite="Strict")
        return response


def _json(content: Any, status: int = 200) -> Response:
    return Response(orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY), status, mimetype="application/json")


def _refusal(error: HTTPException) -> Response:
    text = error.description
    if isinstance(error, RequestEntityTooLarge):
        text = f"a drop is limited to {LARGEST_UPLOAD // 2**20} MiB; name larger files after `setka open`"
    return _json({"error": text}, error.code or 400)


def _arguments() -> dict[str, Any]:
    """The JSON object that the page has sent."""
    arguments = request.get_json(silent=True) if (request.content_length or _LARGEST_ACTION) < _LARGEST_ACTION else None
    if not isinstance(arguments, dict):
        raise InputError("the request must be a JSON object of under 1 MiB")
    return arguments


def _add_routes(app: Flask, session: Session) -> None:
    """Serve the page's own files, and the requests that the page makes. They are no public interface."""
    pages = {file.name: file for file in files("setka.workbench").joinpath("static").iterdir()}
    pages["report.css"] = files("setka.report").joinpath("templates/page.css")

    @app.get("/")
    @app.get("/<name>")
    def page(name: str = "index.html") -> Response:
        if name not in pages:
            abort(404)
        return Response(pages[name].read_bytes(), mimetype=_TYPES[name.rpartition(".")[2]])

    @app.get("/api/choices")
    def choices() -> Response:
        return _json(
            {
                "forms": {command: form_sections(command) for command in ("adjust", "design")},
                "examples": {name: title for name, (title, _, _) in EXAMPLES.items()},
                "sight_kinds": list(SIGHT_KINDS),
                "downloads": RESULT_EXTENSIONS,
                "largest_upload": LARGEST_UPLOAD,
            }
        )

    @app.get("/api/status")
    def status() -> Response:
        return _json(session.status(request.args.get("version", -1, int), request.args.get("view", -1, int), _PATIENCE))

    @app.post("/api/actions/<name>")
    def act(name: str) -> Response:
        session.act(name, _arguments())
        return _json({})

    @app.post("/api/files")
    def drop() -> Response:
        uploads = request.files.getlist("files")
        dropped = {upload.filename or "": upload.read() for upload in uploads}
        if len(dropped) < len(uploads):
            raise InputError("two of the files have the same name; drop them one after the other")
        session.drop(dropped)
        return _json({})

    @app.post("/api/save")
    def save() -> Response:
        return _json(session.save(text_in(_arguments(), "name")))

    @app.post("/api/details")
    def details() -> Response:
        arguments = _arguments()
        points = arguments.get("points", [])
        row = arguments.get("row", -1)
        if not isinstance(row, int) or not isinstance(points, list) or (row < 0 and not points):
            raise InputError("ask for a list of points, or for the row of an observation")
        return _json(session.ask("inspect", list(map(str, points)), row))

    @app.get("/api/reports/<extension>")
    def download(extension: str) -> Response:
        name, content = session.ask("download", f".{extension}")
        return send_file(io.BytesIO(content), "application/octet-stream", as_attachment=True, download_name=name)
