"""The manual: its code runs, its links lead somewhere, and its reference is that of today's code."""

import json
import re
import runpy
import sys
from pathlib import Path

import pytest
import torch

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
run_page = runpy.run_path(str(ROOT / "scripts/manual_pages.py"))["run_page"]

PRINTED = {
    "README.md": [r"^docked \d", r"^docked after"],
    "tutorials/train.md": [r"^mine +(0\.9[6-9]|1\.0)\d* +[\d.]+ +0\.[0-8]", r"^docked"],
    "tutorials/controller.md": [r"^around +(0\.9|1\.0)", r"^straight +0\.[0-4]"],
    "tutorials/blr-and-gp.md": [
        r"mm/s: \[0\.[23]\d? +0\.[23]\d? +0\.1",
        r"0.3, BLR: [23]\d.*\n.*0.3, GP: 1\d",
        r"^BLR +(0\.9[7-9]|1\.0)",
        *(rf"^{name} +(0\.9[7-9]|1\.0).* 0\.[78]\d$" for name in ("GP", "mine")),
        r"^design +0\.0",
        r"^BLR: docked\nGP: docked\nmine: docked\ndesign: lost",
    ],
    "tutorials/your-vehicle.md": [
        r"^ *5 +weak",
        r"^ *mpc +100\.0%",
        r"docked after",
        r"^ *policy +(9[5-9]|100)\.\d%",
        r"^flying \[1\.(19|2)\d* +(0\.99|1\.0?1?) +0\.(69|7)",
    ],
    "how-to/hard-conditions.md": [r"^docked"],
    "how-to/score.md": [r"^Ridge scores 0\.[5-9]\d+ under protocol 1, and ranks"],
    "how-to/task.md": [r"^held"],
    "how-to/swarms.md": [r"^on_station"],
}
SHORTER = {"learn(1_200_000)": "learn(8192)", "episodes=2000": "episodes=20"}


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


@pytest.mark.long
@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=name_of)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    torch.set_num_threads(1)  # its threads wait for each other, and other tests have the other cores
    text, is_tutorial = page.read_text("utf-8"), page.parent.name == "tutorials"
    for long, short in SHORTER.items():
        text = text.replace(long, short)
    Path(page.name).write_text(text, "utf-8")
    sys.modules.pop("mine", None)
    try:
        run_page(Path(page.name), commands=is_tutorial)
    finally:
        sys.modules.pop("mine", None)
    printed = capsys.readouterr().out
    for pattern in PRINTED.get(name_of(page), ()):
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


def test_every_picture_is_shown():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert [path.name for path in (ROOT / "docs/images").iterdir() if f"images/{path.name}" not in text] == []


def test_the_reference_and_the_notebook_are_current():
    files = runpy.run_path(str(ROOT / "scripts/write_reference.py"))["generated_files"]()
    stale = [path.name for path, content in files.items() if path.read_text("utf-8") != content]
    assert stale == [], "run scripts/write_reference.py"
    cells = json.loads(files[ROOT / "docs/tutorials/train.ipynb"])["cells"]
    assert len([compile("".join(cell["source"]), "", "exec") for cell in cells if cell["cell_type"] == "code"]) == 5
