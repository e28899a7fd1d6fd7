import importlib
import pkgutil
import re
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import jupytext
import pytest

import scenario_sim as ss
from scenario_sim.cli import COMMANDS
from scenario_sim.network.mac.schedulers import NETWORK_SCHEDULERS
from scenario_sim.scenario.network import SCHEDULER_NAMES
from scenario_sim.scenario.presets import catalogue
from scenario_sim.store.schemas import SCHEMAS
from tests.builders import ROOT, SMALL
from tools.write_schema import keys_text

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text(page):
    return page.read_text("utf-8")


def runs_code(page):
    return any(language in ("sh", "python") and not mark for language, mark, _ in BLOCK.findall(text(page)))


@pytest.mark.parametrize("page", list(filter(runs_code, PAGES)), ids=lambda page: page.stem)
def test_the_code_blocks_run_and_print_what_the_page_shows(page, cli, tmp_path, monkeypatch, request, capsys):
    if page.stem == "tutorial":  # It starts with a download.
        shutil.copy(request.getfixturevalue("shared") / "traces/west_oakland.osm", "map.osm")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    names = {}
    printed = ""
    for block in BLOCK.finditer(text(page)):
        language, mark, code = block.groups()
        if mark.startswith("file="):
            Path(mark.removeprefix("file=")).write_text(code, "utf-8")
            importlib.invalidate_caches()
        elif mark:
            assert mark == "not-run"
        elif language == "python":
            exec(compile(code, str(page), "exec"), names)
            printed = capsys.readouterr().out
        elif language == "toml":
            ss.load_scenario(tomllib.loads(SMALL) | tomllib.loads(code))
        elif language == "sh":
            for line in code.splitlines():
                program, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
                assert program == "scenario-sim"
                streams = cli(*arguments)
                assert "warning" not in streams.err
                printed = streams.err + streams.out
        elif not block.string[: block.start()].endswith("like this:\n\n"):
            assert not [line for line in code.splitlines() if f"{line}\n" not in printed]


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", BLOCK.sub("", text(page))):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text(target)), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    assert set(re.findall(r"\(docs/([\w-]+\.md)\)", text(PAGES[0]))) == {page.name for page in PAGES[1:]}


def test_the_reference_has_the_released_names_and_each_is_documented():
    packages = re.findall(r"^::: (\S+)", text(DOCS / "reference.md"), re.MULTILINE)
    public = {f"{package}.{name}" for package in packages for name in importlib.import_module(package).__all__}
    assert public == set(text(Path(__file__).with_name("released_names.txt")).split())
    assert not [name for name in public if not pkgutil.resolve_name(name).__doc__]


def test_the_api_page_lists_the_commands():
    first_cells = " ".join(re.findall(r"^\|([^|]*)", text(DOCS / "api.md"), re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)`", first_cells)) == sorted(command.__name__ for command in COMMANDS)


def test_every_key_preset_and_column_is_described():
    assert not re.findall(r".*\|  \|$", keys_text(), re.MULTILINE)
    manual = text(DOCS / "outputs.md") + text(DOCS / "scenarios.md")
    names = {column for schema in SCHEMAS.values() for column in schema.names} | set(catalogue())
    assert not {name for name in names if f"`{name}`" not in manual}


def test_the_reference_of_keys_is_current():
    assert text(DOCS / "keys.md") == keys_text(), "Run python -m tools.write_schema"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.py")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_ends_in_a_table(path):
    code = "\n".join(cell.source for cell in jupytext.read(path).cells if cell.cell_type == "code")
    *body, last = code.splitlines()
    names = {"__name__": path.stem}
    exec("\n".join(body), names)
    assert len(eval(last, names)) > 1
    for result in names.values():
        if type(result).__module__.startswith("scenario_sim") and hasattr(result, "to_pandas"):
            assert len(repr(result)) < 200
            assert "<table>" in result._repr_html_()


def test_the_schedulers_that_a_scenario_may_name_are_those_that_exist():
    """As CONTRIBUTING.md asks."""
    assert set(SCHEDULER_NAMES) == set(NETWORK_SCHEDULERS)


def test_the_citation_names_this_version():
    assert f"version: {ss.__version__}\n" in text(ROOT / "CITATION.cff")
