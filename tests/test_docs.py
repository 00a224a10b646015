"""The manual's commands run, its flags exist and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import typer

from streamer.cli.main import build_app
from tests.running import myostream

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "replay_data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def commands(page, language):
    """The arguments of each `myostream` line in a page's blocks of one language."""
    blocks = re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))
    lines = "".join(blocks).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("myostream ")]


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page, "sh")], ids=name)
def test_a_pages_commands_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "replay_data", tmp_path / "replay_data")
    for words in commands(page, "sh"):
        if words[0] in ("run", "demo"):  # without waiting for real time, or for ever
            words += ["--speed", "max", "--no-view", *([] if "--seconds" in words else ["--seconds", "10"])]
            result = myostream(*words)
            assert result.returncode == 0, (words, result.stderr)
        else:  # in this process, which has the libraries loaded
            assert not build_app(words)(words, standalone_mode=False), words


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page, "console")], ids=name)
def test_commands_that_need_more_than_the_checkout_parse(page):
    known = typer.main.get_command(build_app([])).commands
    for command, *words in commands(page, "console"):
        assert known[command].make_context(command, words).params


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
