"""Where and how torch runs. Importing this needs the `train` extra."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from bandit_gym._io.errors import InputError


def checked_device(name: str) -> str:
    """SB3 would fall back to the CPU without a word."""
    if name == "auto":
        return "cuda" if torch.cuda.is_available() else "cpu"
    try:
        torch.ones(1, device=name).cpu()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"--device {name} cannot be used here ({cause:.160}); cpu always can") from None
    return name


@contextmanager
def one_thread() -> Iterator[None]:
    """These networks are too small to gain from threads, and one thread gives the same run under any load."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
