from pathlib import Path

from setka.formats.job import Job
from setka.support.confinement import Confinement
from setka.workbench.folder import Folder


def test_a_project_stands_only_for_the_files_that_it_lists(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("job.snproj").write_text('[DataFileList]\n3 "Area.dat"\n3 "C:\\jobs\\day 2.dat"\n')
    dropped = list(map(Path, ["job.snproj", "area.dat", "day 2.dat", "a.dat", "2.dat"]))
    job = Folder(Confinement.of(tmp_path)).with_files(Job(), dropped)
    assert list(map(str, job.files)) == ["job.snproj", "a.dat", "2.dat"]
