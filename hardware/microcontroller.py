"""Build the C export for a Cortex-M4F, run its test program in QEMU, and print what it needs.

    python hardware/microcontroller.py

Each export is in single precision and learns its valves by BLR. It replays flights with frames at 100 Hz, once on a
healthy vehicle and once with two valves swapped, which makes the thruster model work hardest. QEMU counts
instructions, and not cycles. The exit status is 1 if a target is missed, and 2 if a tool is missing.
"""

import itertools
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

from bandit_gym._io.errors import Note
from bandit_gym._io.files import write_together
from bandit_gym.agents import Controller  # pyright: ignore[reportMissingImports]
from bandit_gym.agents._c_export.sources import AGREEMENT, TOLERANCE, c_sources  # pyright: ignore[reportMissingImports]

MOST_INSTRUCTIONS = 500_000  # in a step, with its frames
MOST_RAM = 16_000  # bytes
FRAME_RATE = 100  # Hz
STEPS = 600  # of each replay
AGENTS = (("pd", "pose"), ("pretrained", "precise-dock"))
VEHICLES = ("free-flyer", "atmos-z-up")
FAULTS = {"healthy": [], "swapped": [{"kind": "swapped", "valve": "random"}]}

BOARD = Path(__file__).with_name("cortex_m4").resolve()
PACKAGES = "gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"
GCC = ("arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-O2")
STRICT = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror")
QEMU = ("qemu-system-arm", "-machine", "mps2-an386", "-nodefaults", "-nic", "none", "-display", "none")
WRAPPED = ("main", "bandit_reset", "bandit_measure", "bandit_command")


class Footprint(NamedTuple):
    passes: bool  # the whole test program
    same: int
    steps: int
    mean_step: int  # instructions
    worst_step: int
    controller: int  # bytes
    static: int
    stack: int
    flash: int

    @property
    def ram(self) -> int:
        return self.controller + self.static + self.stack

    @property
    def misses(self) -> list[str]:
        targets = {
            "the test program": self.passes,
            "agreement": 100 * self.same >= AGREEMENT * self.steps,
            "instructions": self.worst_step < MOST_INSTRUCTIONS,
            "RAM": self.ram <= MOST_RAM,
        }
        return [name for name, is_met in targets.items() if not is_met]


def has_tools() -> bool:
    if not all(map(shutil.which, (GCC[0], "arm-none-eabi-size", QEMU[0]))):
        return False
    return Path(output_of(Path(), *GCC, "-print-file-name=rdimon.specs").strip()).is_absolute()


def output_of(folder: Path, *command: str | Path) -> str:
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def measure(controller: Controller, folder: Path) -> Footprint:
    frames = round(FRAME_RATE * controller.period)
    sources = c_sources(controller, single=True, test_steps=STEPS, frames_per_period=frames)
    write_together({folder / name: text for name, text in sources.items()})
    output_of(folder, *GCC, *STRICT, "-c", "bandit_controller.c", "test_controller.c")

    # The controller with all that it takes from the libraries, and without the test program.
    output_of(folder, *GCC, "-r", "bandit_controller.o", "-lm", "-lc", "-lgcc", "-o", "alone.o")
    code, data, zeroed = map(int, output_of(folder, "arm-none-eabi-size", "alone.o").splitlines()[1].split()[:3])

    linking = ("--specs=rdimon.specs", "-nostartfiles", "-T", BOARD / "board.ld", "-Wl,--gc-sections")
    wraps = [f"-Wl,--wrap={name}" for name in WRAPPED]
    parts = (BOARD / "startup.c", BOARD / "meter.c", "bandit_controller.o", "test_controller.o")
    output_of(folder, *GCC, "-I.", *linking, *wraps, *parts, "-lm", "-o", "test.elf")
    command = (*QEMU, "-semihosting", "-icount", "shift=0", "-kernel", "test.elf")
    run = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120)
    printed = run.stdout + run.stderr
    agreement = re.search(r"bandit_command: (\d+) of (\d+)", printed)
    figures = {name: int(value) for name, value in re.findall(r"^(\w+)=(\d+)$", printed, re.MULTILINE)}
    if agreement is None or not figures:
        sys.exit(f"The test program ended early, with status {run.returncode}:\n{printed}")
    same, steps = map(int, agreement.groups())
    return Footprint(run.returncode == 0, same, steps, static=data + zeroed, flash=code + data, **figures)


def main() -> int:
    if not has_tools():
        print(f"A tool is missing. On Debian or Ubuntu, run: sudo apt-get install {PACKAGES}", file=sys.stderr)
        return 2
    warnings.simplefilter("ignore", Note)
    print("| agent | vehicle | valves | steps as in Python | mean step | worst step | RAM (bytes) | flash (kB) |")
    print("| --- | --- | --- | --- | --- | --- | --- | --- |")
    misses = []
    for (agent, task), vehicle, (health, faults) in itertools.product(AGENTS, VEHICLES, FAULTS.items()):
        controller = Controller(agent, {"base": vehicle, "faults": faults}, task, thruster_model="blr")
        with tempfile.TemporaryDirectory() as folder:
            found = measure(controller, Path(folder))
        cells = (
            f"`{agent}` on `{task}`",
            f"`{vehicle}`",
            health,
            f"{found.same} of {found.steps}",
            f"{found.mean_step:,}",
            f"{found.worst_step:,}",
            f"{found.controller:,} + {found.static:,} + {found.stack:,} = {found.ram:,}",
            f"{found.flash / 1000:.0f}",
        )
        print(f"| {' | '.join(cells)} |", flush=True)
        misses += [f"{target} ({agent}, {vehicle}, {health})" for target in found.misses]
    print(f"\nA step is as in Python if it opens the same valves, each to within {TOLERANCE:.0%} of the period.")
    print("Steps are counted in instructions, with their frames. RAM is the controller, static data and the stack.")
    print(
        f"The targets are {AGREEMENT}% of the steps, under {MOST_INSTRUCTIONS:,} instructions and {MOST_RAM:,} bytes."
    )
    print(f"Missed: {'; '.join(misses)}." if misses else "All are met.")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
