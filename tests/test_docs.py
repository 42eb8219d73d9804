"""Every example in the README and docs/ runs, and every link between them leads somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import mcmc_qn
from mcmc_qn.cli.main import application

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
by_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def run_command(line):
    words = shlex.split(line, comments=True)[1:]
    saved_as = words[-1] if words[-2:-1] == [">"] else None
    outcome = CliRunner().invoke(application(), words[:-2] if saved_as else words, catch_exceptions=False)
    assert outcome.exit_code == 0, f"{line}\n{outcome.output}"
    if saved_as:
        Path(saved_as).write_text(outcome.stdout, encoding="utf-8")


@by_page
@pytest.mark.slow
def test_examples_run(page, tmp_path, monkeypatch):
    """A block whose fence has title="NAME" is saved under that name, for the blocks after it."""
    monkeypatch.chdir(tmp_path)
    # An example with no seed gets a fixed one, so that a `check` cannot raise its rare false alarm here.
    monkeypatch.setattr("mcmc_qn.runtime.parallel.secrets.randbits", lambda bits: 1)
    names = {}
    fences = re.findall(
        r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', page.read_text(encoding="utf-8"), re.M | re.S
    )
    for language, title, text in fences:
        if title:
            Path(title).write_text(text, encoding="utf-8")
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            for line in re.findall(r"^mcmc-qn .*", text, re.M):
                run_command(line)
        elif language == "toml" and text.startswith("model ="):
            Path("block.toml").write_text(text, encoding="utf-8")
            assert mcmc_qn.load("block.toml").kind in text


def test_the_pages_outside_the_proofs_stay_short():
    pages = [page for page in PAGES[1:] if page.parent.name != "proofs"]
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in pages) <= 17_000


@by_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
