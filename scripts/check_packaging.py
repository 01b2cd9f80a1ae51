"""Install the last commit as a wheel, an sdist and a git URL, and run the main job on each.

    python scripts/check_packaging.py python3.11 python3.13

The first Python gets the oldest libraries that pyproject.toml allows, and the others the newest. Each job runs outside
the checkout, with the install mounted read-only and no network. That takes Linux's `unshare`.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
APPROACH = "Bandit/Approach-v0"
FLY = f"fly {APPROACH} pretrained"
JOBS = (
    "--version",
    f"{FLY} --out flight",
    f"benchmark {APPROACH} potential pretrained --episodes 2 --report",
    "identify flight/flight.csv --out identified",
    "recipes dock",
)
TRAIN, DEMO = f"train {APPROACH} --steps 1024", "demo --steps 1024 --episodes 2"
SEAL = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && exec "$@"'

USERS_SCRIPT = """\
from typing import assert_type

import bandit_gym
from bandit_gym.agents import PotentialAgent, design, make_agent, primitives
from bandit_gym.config import Config
from bandit_gym.models import Identification, identify
from bandit_gym.swarm import SwarmEnv, parallel_env
from bandit_gym.training import plot_field

assert_type(bandit_gym.load_config("ideal"), Config)
assert_type(identify("flight.csv"), Identification)
assert_type(parallel_env("deploy"), SwarmEnv)
assert_type(PotentialAgent(bandit_gym.BanditEnv()), PotentialAgent)
print(design.alpha, primitives.__all__)

# These are mistakes. If pyright misses one, it reports the comment as needless.
make_agent(1, None)  # pyright: ignore[reportArgumentType]
plot_field("no field")  # pyright: ignore[reportArgumentType]
"""


def run(*command: str | Path, cwd: Path, status: int = 0, env: dict[str, str] | None = None) -> str:
    done = subprocess.run(command, cwd=cwd, env=env, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    expect(done.returncode == status, f"{' '.join(map(str, command))} gave {done.returncode}:\n{done.stdout[-4000:]}")
    return done.stdout


def expect(condition: object, complaint: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {complaint}")


def build(work: Path) -> dict[str, str]:
    """Where pip finds each form of the last commit."""
    clone, dist = work / "clone", work / "dist"
    for folder in (clone, dist):
        shutil.rmtree(folder, ignore_errors=True)
    run("git", "clone", ROOT, clone, cwd=work)
    run(sys.executable, "-m", "build", "--outdir", dist, clone, cwd=work)
    (wheel,), (sdist,) = dist.glob("*.whl"), dist.glob("*.tar.gz")
    git_url = "git+" + clone.as_uri().replace("://", "://localhost", 1)  # Python 3.11's own pip wants a host
    return {"wheel": wheel.as_uri(), "sdist": sdist.as_uri(), "git URL": git_url}


def oldest_versions(project: dict) -> list[str]:
    """torch stays at the version that the tests run on, which spares a download of several GB where that is at hand."""
    ranges = [*project["dependencies"], *project["optional-dependencies"]["train"]]
    oldest = [re.sub(r">=([\d.]+).*", r"==\1.*", line) for line in ranges if not line.startswith("torch")]
    return oldest + re.findall(r"^torch==.*", (ROOT / "constraints.txt").read_text("utf-8"), re.MULTILINE)


class Installation:
    """One Python's venv. The `train` extra lies in a folder beside it, so that it can come and go at no cost."""

    def __init__(self, python: str, work: Path, oldest: bool) -> None:
        self.version = run(python, "-c", "import sys; print(*sys.version_info[:2], sep='.')", cwd=work).strip()
        self.folder = work / self.version
        self.venv, self.home, self.jobs = self.folder / "venv", self.folder / "home", self.folder / "jobs"
        libraries = Path("lib", f"python{self.version}", "site-packages")
        self.libraries, self.extra = self.venv / libraries, self.folder / "extra" / libraries
        self.link, self.pins = self.libraries / "extra.pth", self.folder / "pins.txt"
        self.project = tomllib.loads((work / "clone" / "pyproject.toml").read_text("utf-8"))["project"]
        self.hashes: set[str] = set()
        if not self.venv.exists():
            run(python, "-m", "venv", self.venv, cwd=work)
        self.home.mkdir(exist_ok=True)
        self.pins.write_text("\n".join(oldest_versions(self.project) if oldest else []), "utf-8")

    def pip(self, *arguments: str | Path) -> str:
        return run(self.venv / "bin" / "pip", *arguments, cwd=self.folder)

    def sealed(self, job: str, status: int = 0) -> str:
        """Run a command as a user with a read-only install, no network, and a home of their own."""
        env = {"PATH": os.environ["PATH"], "HOME": str(self.home), "OMP_NUM_THREADS": "1", "PYTHONUTF8": "1"}
        env["PYTHONPYCACHEPREFIX"] = str(self.folder / "bytecode")
        seal = ("unshare", "--map-root-user", "--mount", "--net", "sh", "-c", SEAL, self.venv)
        return run(*seal, self.venv / "bin" / "bandit-gym", *job.split(), cwd=self.jobs, status=status, env=env)

    def check(self, url: str, thorough: bool) -> None:
        """Every form must install the same bytes, so the slower checks need run on only one."""
        shutil.rmtree(self.jobs, ignore_errors=True)
        self.jobs.mkdir()
        self.link.unlink(missing_ok=True)
        self.pip("uninstall", "--yes", "bandit-gym")
        self.pip("install", "--constraint", self.pins, f"bandit-gym @ {url}")
        self.check_contents()
        for job in JOBS:
            self.sealed(job)
        if thorough:
            self.check_types()
            expect(any((self.home / ".cache").rglob("*.kernel")), "the compiled code is not in the user's cache folder")
            expect("compiling" not in self.sealed(FLY), "a second flight compiled again")
        for job in (TRAIN, DEMO):
            advice = self.sealed(job, status=2)
            expect(advice.count("\n") == 1 and 'pip install "stable' in advice, f"without the extra: {advice}")
        self.add_extra(url)
        self.sealed(TRAIN)
        if thorough:
            self.sealed(DEMO)
        expect(len(list(self.jobs.rglob("report.html"))) == 2 + thorough, "a report is missing")

    def add_extra(self, url: str) -> None:
        if not self.extra.exists():
            wanted = self.project["optional-dependencies"]["train"]
            self.pip("install", "--constraint", self.pins, "--prefix", self.folder / "extra", *wanted)
        self.link.write_text(f"{self.extra}\n", "utf-8")
        self.pip("install", "--constraint", self.pins, f"bandit-gym[train] @ {url}")

    def check_contents(self) -> None:
        (record,) = self.libraries.glob("bandit_gym-*.dist-info/RECORD")
        lines = record.read_text("utf-8").splitlines()
        hashes = {line for line in lines if line.startswith("bandit_gym/") and "sha256=" in line}
        self.hashes = self.hashes or hashes
        expect(hashes == self.hashes, f"these differ from the wheel's: {hashes ^ self.hashes}")
        tops = {line.partition("/")[0] for line in lines}
        expect(tops == {"bandit_gym", record.parent.name, ".."}, f"the top level has {tops}")

    def check_types(self) -> None:
        (self.jobs / "script.py").write_text(USERS_SCRIPT, "utf-8")
        (self.jobs / "pyrightconfig.json").write_text(json.dumps({"reportUnnecessaryTypeIgnoreComment": "error"}))
        run(sys.executable, "-m", "pyright", "--pythonpath", self.venv / "bin" / "python", cwd=self.jobs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pythons", nargs="+", metavar="PYTHON")
    parser.add_argument("--work", type=Path, help="keep the venvs in this folder, and use them again")
    options = parser.parse_args()
    for tool in ("git", "unshare", *options.pythons):
        expect(shutil.which(tool), f"{tool} is not on the PATH")
    with tempfile.TemporaryDirectory() as scratch:
        work = (options.work or Path(scratch)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        urls = build(work)
        for index, python in enumerate(options.pythons):
            installation = Installation(python, work, oldest=index == 0)
            for form, url in urls.items():
                installation.check(url, thorough=form == "wheel")
                print(f"Python {installation.version}, {form}: passed", flush=True)


if __name__ == "__main__":
    main()
