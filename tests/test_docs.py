"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
import typer.main
from support.command import ROOT, clik, shell, write

from clik_hpc.cli.commands import app
from clik_hpc.cluster.site import SiteSettings, WorkerJobs, load_site

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pytest.fixture
def checkout(in_tmp_path):
    for folder in ("jobs", "slurm"):
        shutil.copytree(ROOT / folder, folder)


@pages_with("python")
def test_python_examples(page, checkout):
    ended = shell(sys.executable, write("example.py", "\n".join(blocks(page, "python"))))
    assert ended.status == 0 and "ModelWarning" not in ended.stderr, ended.stderr


@pages_with("toml")
def test_toml_examples(page, checkout):
    for block in blocks(page, "toml"):
        tables = tomllib.loads(block)
        if "model" in tables:
            ended = clik("check", write("example.toml", block))
            assert ended.status == 0 and "model.intended" not in ended.stderr, ended.stderr
        elif tables.keys() & SiteSettings.model_fields.keys():
            load_site(Path(write("example.toml", block)))


def test_the_tutorial_runs_as_written(checkout):
    page = ROOT / "docs/tutorial.md"
    for block in blocks(page, "toml"):
        write(block.splitlines()[0].removeprefix("# "), block)
    commands = [
        shlex.split(line, comments=True) for block in blocks(page, "sh") for line in block.splitlines()
    ]
    ours = [words[1:] for words in commands if words[:1] == ["clik"] and "--wait" not in words]
    assert len(ours) > 5
    for arguments in ours:
        ended = clik(*arguments)
        assert ended.status == 0, f"clik {shlex.join(arguments)}: {ended.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    targets = [
        target.partition("#")[0] for target in re.findall(r"\]\(([^)\s]+)\)", prose) if "://" not in target
    ]
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_option_and_cluster_key_is_documented():
    commands = typer.main.get_command(app).commands
    options = {name for command in commands.values() for option in command.params for name in option.opts}
    manual = (ROOT / "docs/commands.md").read_text()
    assert [name for name in options if name.startswith("--") and name not in manual] == []
    assert [name for name in commands if f"clik {name}" not in manual] == []
    manual = (ROOT / "docs/cluster.md").read_text()
    assert [
        key
        for key in [*SiteSettings.model_fields, *WorkerJobs.model_fields]
        if not re.search(rf"`\[?{key}\]?`", manual)
    ] == []
