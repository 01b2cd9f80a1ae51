"""Running the code on a page of the manual, as its reader would. The tests and the pictures both use this."""

import re
import shlex
from pathlib import Path

from bandit_gym.training._cli.main import main  # pyright: ignore[reportMissingImports]

DOCS = Path(__file__).parents[1] / "docs"
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n", re.DOTALL | re.MULTILINE)


def run_page(page: Path, commands: bool) -> None:
    """In the current folder. A block of Python that begins with `# name.py` is a file to save."""
    namespace = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if saved := re.match(r"# (\w+\.py)\n", code):
            Path(saved[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(code, namespace)
        for line in code.splitlines() if language == "sh" and commands else ():
            if main(shlex.split(line)[1:]):
                raise RuntimeError(f"{page.name}: {line} has failed")
