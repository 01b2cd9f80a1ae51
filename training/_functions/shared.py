"""What the public functions share."""

import functools
import html
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from bandit_gym._config.files import ConfigLike
from bandit_gym._io.errors import InputError
from bandit_gym.tasks._registry import TASKS

from .._evaluation.users_code import named_task
from .._learning.run import CONFIG_FILE, RUN_FILE, Run

PathLike = str | os.PathLike[str]

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")
_SWITCHES = ("allow_pickle", "overwrite", "resume", "suite", "untrained")


def in_python_terms(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Errors name the command's flags, and this makes keywords of them. The command calls `__wrapped__`."""

    def keyword(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        return f"{name}=True" if name in _SWITCHES else f"`{name}`"

    @functools.wraps(function)
    def call(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
        try:
            return function(*args, **kwargs)
        except InputError as error:
            error.args = (re.sub(r"(?<![^\s])--([a-z][a-z-]*)", keyword, str(error)),)
            raise

    return call


def subject(task: Any, config: ConfigLike) -> tuple[str, ConfigLike, Any]:
    """Return the id of the task to fly, its config, and the run that supplied them if `task` is one."""
    if not isinstance(task, str | os.PathLike):
        raise InputError(f"the first argument is a task, such as 'Bandit/Dock-v0', or a run; not {task!r:.60}")
    if (isinstance(task, str) and task in TASKS) or not os.path.isfile(Path(task, RUN_FILE)):  # noqa: PTH113
        return named_task(os.fspath(task)), config, None
    run = Run.load(Path(task))
    if run.env_id not in TASKS:
        raise InputError(f"{os.fspath(task)} was trained on {run.env_id}; name that task first, as module:{run.env_id}")
    return run.env_id, Path(task, CONFIG_FILE) if config is None else config, task


def given_model(task: Any, thruster_model: Any) -> Any:
    """Return the thruster model that was given, or else any regressor that `task` carries as a result of `train`."""
    return task._trusted.regressor if thruster_model is None and hasattr(task, "_trusted") else thruster_model


def figure_html(figure: Any, description: str) -> str:
    from .._reports.pages import data_url
    from .._reports.plotting import to_png

    return f'<img src="{data_url("png", to_png(figure))}" alt="{html.escape(description)}" style="max-width: 100%">'
