import os

import pytest

import dagc
from dagc.files.access import write_text
from dagc.files.text import read_text
from tests.common import compiled


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(OSError(28, "No space left on device"), dagc.DagcError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file(failure, raised, tmp_path, monkeypatch):
    def fail(_):
        raise failure

    (tmp_path / "g").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        compiled("cos", 2).save(tmp_path / "g")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_writing_keeps_links_and_permissions(tmp_path):
    (tmp_path / "real").write_text("old")
    (tmp_path / "real").chmod(0o640)
    (tmp_path / "link").symlink_to("real")
    write_text(tmp_path / "link", "new")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "real").read_text() == "new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_text_as_people_save_it(encoding, end, tmp_path):
    (tmp_path / "t").write_bytes(f"Padé{end}1{end}".encode(encoding))
    assert read_text(tmp_path / "t") == "Padé\n1\n"


def test_text_past_the_limit(tmp_path):
    (tmp_path / "t").write_text("x" * 2000)
    with pytest.raises(dagc.DagcError, match="larger than 1.0 KiB"):
        read_text(tmp_path / "t", 1024)
