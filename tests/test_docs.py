"""The manual against the code."""

import ast
import json
import re
import shlex
from dataclasses import asdict
from pathlib import Path

import pytest
import yaml
from helpers.support import ROOT, run

import pilotirl_gcs
from pilotirl_gcs.config.schema import Config

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_the_manual_has_every_config_key_with_its_default():
    manual = "\n".join(path.read_text(encoding="utf-8") for path in PAGES)
    tables = "".join(re.findall(r"^\| Config key \|.*\n(?:\|.*\n)+", manual, re.MULTILINE))
    documented = {}
    for keys, default in re.findall(r"^\| (`.*?`) \| (.*?) \|.*\|$", tables, re.MULTILINE):
        paper = json.loads(json.dumps(asdict(pilotirl_gcs.QuadcopterModel())))
        value = paper if default == "the paper's" else yaml.safe_load(default.strip("`"))
        for key in re.findall(r"`(.*?)`", keys):
            *sections, name = key.split(".")
            place = documented
            for section in sections:
                place = place.setdefault(section, {})
            place[name] = value
    assert documented == json.loads(json.dumps(asdict(Config())))


def test_the_first_flight_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks(page("first-flight"), "sh")).splitlines()
    assert len(lines) > 5
    for program, *words in map(shlex.split, lines):
        if program == "echo":
            Path(words[2]).write_text(words[0])
        else:
            assert run(*words).exit_code == 0, words


def test_the_api_page_names_the_whole_api_and_its_examples_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    text, names = page("python-api"), {}
    assert sorted(re.findall(r"^\| `(\w+)", text, re.MULTILINE)) == sorted(pilotirl_gcs.__all__)
    exec("\n".join(blocks(text, "python")), names)
    assert pytest.approx(names["pilot"].K) == names["estimate"].cost.K


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    links = re.findall(r"\]\((?!https:)(.*?)(?:#(.*?))?\)", path.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = path.parent / name
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_imports_run_the_way_that_the_architecture_page_says():
    package = Path(pilotirl_gcs.__file__).parent
    layers = re.findall(r"^\| `([a-z]+)` \|", page("architecture"), re.MULTILINE)
    assert sorted(layers) == sorted(path.parent.name for path in package.glob("*/__init__.py"))
    for path in package.glob("*/**/*.py"):
        parts = path.relative_to(package).parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                assert node.module.split(".")[0] not in layers[layers.index(parts[0]) :], path
