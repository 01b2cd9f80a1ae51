import re
from pathlib import Path

import pytest
import torch

from bandit_gym import load_config
from bandit_gym._envs.observation_types import layout_of
from bandit_gym._envs.observations import Layout
from bandit_gym.training._cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


PRINTED = {
    "README.md": [r"^docked"],
    "examples.md": [
        r"^ *mine +[\d,]+( +[\d.]+×){4} +0\.[0-6]\d×",
        r"^(9\d|100)% of the last 500",
        r"^docked \d+\ncontrollable: True\ndocked",
        r"ok.*\n.*ok.*\n2: weak",
    ],
}


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_python_examples_run_as_written(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    torch.set_num_threads(1)  # its threads wait for each other, and other tests have the other cores
    if page.name == "flights.md":  # it reads the files of its first command
        assert main(["fly", "Bandit/Approach-v0", "--out", "runs/first-flight"]) == 0
    namespace = {"__name__": "__main__"}
    for example in examples(page):
        exec(example, dict(namespace) if page.name == "examples.md" else namespace)  # each of those stands alone
    printed = capsys.readouterr().out
    for pattern in PRINTED.get(page.name, ()):
        assert re.search(pattern, printed, re.MULTILINE), printed


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {"", *(re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings)}


def test_every_link_leads_to_a_file_and_a_heading():
    pattern = r"\]\(([\w./-]*)#?([\w-]*)\)"
    links = [(page, *link) for page in PAGES for link in re.findall(pattern, page.read_text("utf-8"))]
    assert len(links) > 50
    for page, link, anchor in links:
        target = page.parent / link if link else page
        assert target.exists(), (page.name, link)
        assert not anchor or anchor in anchors(target), (page.name, link, anchor)


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_manuals_table_of_the_observation_is_the_layouts():
    assert Layout(8).table() in (ROOT / "docs/environments.md").read_text("utf-8")
    page, guidance = (
        (ROOT / "docs/environments.md").read_text("utf-8"),
        layout_of("Bandit/Dock-v0", load_config(), "guidance"),
    )
    assert all(f"| {field.size} | `{field.name}` | {field.meaning} |" in page for field in guidance.fields)
