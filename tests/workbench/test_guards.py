"""The workbench's guards, each tried against a server that the test starts on this computer."""

import http.client
import io
import json
import zipfile
from urllib.parse import urlsplit

import psutil
import pytest

from setka.workbench.server import LARGEST_UPLOAD

LEVELS = "id,z,fix\nA,0,z\n\ntype,from,to,value,sigma\ndh,A,B,1.000,1\ndh,B,A,-1.001,1\n"
SECRET = "id,z,fix\nSECRET,0,z\n\ntype,from,to,value,sigma\ndh,SECRET,B,1,1\n"


class Client:
    def __init__(self, address, folder):
        self.folder = folder
        self.port = urlsplit(address).port
        self.token = address.partition("token=")[2]
        self.cookie = f"setka-{self.port}={self.token}"

    def send(self, path, body=None, **headers):
        """The status, the headers and the content of the answer. A header that is None is not sent."""
        headers = {"Cookie": self.cookie, "Content-Type": "application/json"} | {
            name.replace("_", "-"): value for name, value in headers.items()
        }
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=200)
        data = json.dumps(body) if isinstance(body, dict) else body
        connection.request(
            "GET" if body is None else "POST", path, data, {name: value for name, value in headers.items() if value}
        )
        with connection.getresponse() as response:
            return response.status, response.headers, response.read()

    def act(self, action, **arguments):
        assert self.send(f"/api/actions/{action}", arguments)[0] == 200
        return self.status()

    def drop(self, files):
        head = '--cut\r\nContent-Disposition: form-data; name="files"; filename="{}"\r\n\r\n'
        body = "".join(f"{head.format(name)}{text}\r\n" for name, text in files.items()) + "--cut--\r\n"
        return self.send("/api/files", body.encode(), Content_Type="multipart/form-data; boundary=cut")[0]

    def status(self):
        status = json.loads(self.send("/api/status")[2])
        while status["progress"]:
            status = json.loads(self.send(f"/api/status?version={status['version']}")[2])
        return status

    def errors(self):
        return " ".join(error["text"] for error in self.status()["view"]["errors"])


@pytest.fixture(scope="module")
def server(serve, tmp_path_factory):
    root = tmp_path_factory.mktemp("guards")
    folder = root / "work"
    folder.mkdir()
    (root / "secret.csv").write_text(SECRET)
    (root / "secret.dat").write_text("E SECRET 0 !\n")
    (root / "named.csv").write_text(LEVELS)
    (folder / "link.csv").symlink_to(root / "secret.csv")
    (folder / "outside").symlink_to(root)
    with serve(folder, "../named.csv") as address:
        yield Client(address, folder)


@pytest.fixture
def client(server):
    """The server, which has the file that its command named, and nothing else."""
    while server.status()["can_undo"]:
        server.act("undo")
    return server


def test_it_listens_on_the_loopback_address_alone(client):
    running = [child for child in psutil.Process().children() if child.status() != psutil.STATUS_ZOMBIE]
    (process,) = (child for child in running if child.cwd() == str(client.folder))
    assert [each.laddr.ip for each in process.net_connections() if each.status == "LISTEN"] == ["127.0.0.1"]


@pytest.mark.parametrize("path", ["/", "/main.js", "/api/status", "/api/reports/json", "/nothing"])
def test_every_request_needs_the_token(client, path):
    assert client.send(path, Cookie=None)[0] == 403
    assert client.send(f"{path}?token=wrong%FF", Cookie=f"setka-{client.port}=wrong")[0] == 403
    assert client.send(f"{path}?token={client.token}", Cookie=None)[0] == (404 if path == "/nothing" else 200)


@pytest.mark.parametrize(
    "header",
    [
        {"Host": "setka.invalid"},
        {"Origin": "http://setka.invalid"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "same-site"},
    ],
)
def test_another_host_or_origin_is_refused(client, header):
    assert client.send("/api/actions/set_option", {"name": "free", "text": "yes"}, **header)[0] == 403
    assert client.status()["options"] == {}


def test_the_page_has_a_strict_policy_and_cookie(client):
    _, headers, _ = client.send(f"/?token={client.token}", Cookie=None)
    assert (
        "default-src 'none'" in headers["Content-Security-Policy"]
        and "unsafe" not in headers["Content-Security-Policy"]
    )
    assert "HttpOnly" in headers["Set-Cookie"] and "SameSite=Strict" in headers["Set-Cookie"]
    assert client.send("/..%2fserver.py")[0] == 404


def job_of(file, options=""):
    return {"job.toml": f'format = "setka-job"\nformat_version = 1\nfiles = ["{file}"]\n[options]\n{options}'}


@pytest.mark.parametrize("file", ["../secret.csv", "link.csv", "outside/secret.csv", "outside", ".."])
def test_a_dropped_job_reads_nothing_outside_the_folder(client, file):
    (client.folder / "job.toml").unlink(missing_ok=True)
    assert client.drop(job_of(file)) == 200
    assert "reads only the folder" in client.errors() and "SECRET" not in json.dumps(client.status())


def test_nor_does_an_include_a_geoid_or_a_grid(client):
    client.drop({"levels.dat": ".INCLUDE ../secret.dat\nL A-B 1 100\nL B-A -1 100\n"})
    assert "reads only the folder" in client.errors()
    client.act("undo")
    point = "id,latitude,longitude,z,fix\nP,50,9,0,xyz\n"
    client.drop({"place.csv": point + "\ntype,from,to,dx,dy,dz,sigma\necef_vector,P,Q,1,2,3,1\n"})
    client.act("set_option", name="geoid", text="../secret.csv")
    assert "reads only the folder" in client.errors()
    client.act("set_option", name="crs", text="+proj=utm +zone=32 +nadgrids=../secret.csv")
    assert "cannot name a file's path" in client.errors()


def test_dropped_and_saved_files_replace_nothing(client):
    (client.folder / "mine.csv").write_text("mine")
    (client.folder / "mine.toml").write_text("mine")
    for name in ("mine.csv", "link.csv"):
        assert client.drop({name: LEVELS}) == 200
        assert (client.folder / "dropped-2" / name).read_text() == LEVELS
    for name in ("../escape.csv", "/escape.csv", ".hidden"):
        assert client.drop({name: LEVELS}) == 400
    for name in ("mine", "../escape", "outside/escape"):
        assert client.send("/api/save", {"name": name})[0] == 400
    assert [(client.folder / name).read_text() for name in ("mine.csv", "mine.toml", "link.csv")] == [
        "mine",
        "mine",
        SECRET,
    ]
    assert not list(client.folder.parent.glob("escape*"))


def test_an_upload_over_the_limit_is_refused_unread(client):
    status, _, content = client.send(
        "/api/files", b"x", Content_Length=str(LARGEST_UPLOAD + 1), Content_Type="multipart/form-data; boundary=cut"
    )
    assert status == 413 and b"256 MiB" in content


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("actions/set_option", {"name": "alpha", "text": "7"}),
        ("actions/set_option", {"name": "nothing", "text": 7}),
        ("actions/put_point", {"name": "A", "north": "far"}),
        ("actions/__init__", {}),
        ("actions/undo", b"[[["),
        ("details", {"row": 99}),
        ("details", {"points": "A"}),
    ],
)
def test_a_bad_request_is_refused_and_changes_nothing(client, path, body):
    assert client.send(f"/api/{path}", body)[0] == 400
    assert not client.status()["can_undo"]


def test_points_are_held_freed_and_renamed_and_lines_restored(client):
    assert client.act("free", name="A")["options"] == {"release": "A"} and "datum defect" in client.errors()
    assert client.act("hold", name="A")["options"] == {}
    assert "B2" in json.dumps(client.act("rename", name="B", new_name="B2")["view"]["sections"])
    client.act("exclude", place="../named.csv:4-6")
    assert client.act("restore", place="../named.csv:5")["options"]["exclude"] == "../named.csv:4, ../named.csv:6"


def test_tables_are_downloaded_together_and_leave_no_file(client):
    before = set(client.folder.iterdir())
    archive = zipfile.ZipFile(io.BytesIO(client.send("/api/reports/csv")[2]))
    assert archive.namelist() == ["adjustment.csv", "adjustment.observations.csv"]
    status, _, content = client.send("/api/reports/kml")
    assert status == 400 and b"KML needs" in content and set(client.folder.iterdir()) == before
