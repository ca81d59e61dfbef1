"""A report replaces only its own files."""

import errno
import os
import shutil

import pytest
from support.results import made_up

from clik_hpc._errors import InputError
from clik_hpc.report.page import write_report

FILES = ["index.html", "figures/spectrum.pdf", "figures/spectrum.csv"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return write_report([made_up(0.25)], tmp_path_factory.mktemp("report"), "first").parent


@pytest.fixture(params=["with its list", "as version 0.1 wrote it"])
def report(request, written, tmp_path):
    folder = shutil.copytree(written, tmp_path / "report")
    if request.param != "with its list":
        (folder / ".clik-report.json").unlink()
    return folder


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_report_is_renewed_and_leaves_other_files_alone(report):
    (report / "figures/mine.pdf").write_text("mine")
    assert "second" in write_report([made_up(0.75)], report, "second").read_text()
    assert "-0.75" in (report / "figures/spectrum.csv").read_text()
    assert (report / "figures/mine.pdf").read_text() == "mine"


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("how", ["replaced", "edited"])
def test_a_users_file_is_named_and_nothing_is_written(report, name, how):
    path = report / name
    if how == "replaced":
        path.write_text("mine")
    else:
        path.write_bytes(b"mine\r\n" + path.read_bytes())
        os.utime(path, (path.stat().st_mtime + 3600,) * 2)
    before = contents(report)
    with pytest.raises(InputError, match=f"would replace .*{name}"):
        write_report([made_up(0.75)], report, "second")
    assert contents(report) == before


def test_a_full_disk_is_named_and_the_report_is_renewed_later(report, monkeypatch):
    rename = os.replace

    def full_at_the_page(source, target):
        if str(target).endswith("index.html"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        rename(source, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space left.*index\.html"):
        patch.setattr(os, "replace", full_at_the_page)
        write_report([made_up(0.75)], report, "second")
    assert "first" in (report / "index.html").read_text()
    assert "third" in write_report([made_up(0.5)], report, "third").read_text()
