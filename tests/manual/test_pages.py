"""The manual's examples run, and what it names exists."""

import re
import shlex
import tomllib

import pytest
import typer
from manual.pages import blocks
from support import ROOT, kpfm, shared

import kpfm_jax as model
from kpfm_jax.analyses.study import Study
from kpfm_jax.cli.main import application

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def pages_with(*languages, slow=()):
    chosen = [page for page in PAGES if blocks(page, *languages)]
    marks = [[pytest.mark.slow] * (page.stem in slow) for page in chosen]
    cases = [pytest.param(p, marks=m, id=p.stem) for p, m in zip(chosen, marks, strict=True)]
    return pytest.mark.parametrize("page", cases)


def commands(page):
    lines = "".join(blocks(page, "console", "sh", "bash", "")).replace("\\\n", " ").splitlines()
    lines = [line.removeprefix("$ ") for line in lines]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("kpfm ")]


SLOW = ("README", "counts", "diagnostics", "inference", "management", "report", "sensitivity")
SLOW += ("open-model",)


@pages_with("python", slow=SLOW)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    assert names["kpfm"] is model


@pages_with("toml")
def test_study_file_examples_are_valid(page):
    for text in blocks(page, "toml"):
        settings = tomllib.loads(text)
        if "first_year" not in settings:  # which marks a scenario.toml
            assert Study.load(settings).model_fields_set == settings.keys()


def test_every_command_shown_has_the_flags_shown():
    known = typer.main.get_command(application()).commands
    shown = [command for page in PAGES for command in commands(page) if command[0][0] != "-"]
    for page in PAGES:
        shown += map(str.split, re.findall(r"`kpfm ([a-z][^`]*)`", page.read_text("utf-8")))
    assert {command[0] for command in shown} == known.keys()
    for name, *arguments in shown:
        flags = {flag for one in known[name].params for flag in (*one.opts, *one.secondary_opts)}
        assert {word for word in arguments if word.startswith("--")} <= {*flags, "--help"}, name


def test_each_page_opens_with_its_question_and_a_command_and_the_readme_lists_it():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    for page in ROOT.glob("docs/*.md"):
        before_code, fence, _ = page.read_text("utf-8").split("\n## ")[0].partition("```")
        assert fence and "?" in before_code, page.name
        assert f"(docs/{page.name})" in readme, page.name


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in anchors, f"{page.name}: {file}#{anchor}"


def test_the_api_page_lists_the_whole_api():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in model.__all__ if not re.search(rf"`{name}[`(]", text)] == []


@pytest.mark.slow
def test_the_tutorial_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "tutorial.md"
    (tmp_path / "study.toml").write_text(blocks(page, "toml")[0])
    (tmp_path / "my_counts.csv").write_text(blocks(page, "csv")[0])
    for command in commands(page):
        source = ["--from", shared("observations/published")] if command == ["data"] else []
        done = kpfm(*command, *source)
        assert done.status == 0, (command, done.err)
    fitted = model.open_results("results/update").table("posterior_fit")
    assert fitted["series"].str.startswith("North beach").sum() == 6
    assert set(model.open_results("results/update/my-plan").table("risk")["option"]) == {
        "recent",
        "capped",
    }
