"""What the checks print."""

from collections.abc import Iterable


def start_table(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    print_row(columns)
    print_row(["---"] * len(columns))


def print_row(cells: Iterable[object]) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def met(is_met: bool) -> str:
    return "met" if is_met else "**missed**"


def skip(title: str, reason: str) -> None:
    print(f"\n## {title}\n\nSkipped: {reason}", flush=True)
