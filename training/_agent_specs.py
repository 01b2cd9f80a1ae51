"""Agents as the command line names them: built in, a run folder, `module:factory`, or an SB3 zip."""

import importlib
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bandit_gym._errors import InputError

from ..agents._registry import find_builder
from ._extras import require_training

AgentFactory = Callable[[Any, int], Any]  # from an environment and a seed, to anything with `predict`

_MODULE_AND_NAME = re.compile(r"(?P<module>[\w.]+):(?P<name>[\w.]+)")


def agent_factory(spec: str, allow_pickle: bool = False) -> AgentFactory:
    path = Path(spec)
    if path.suffix.lower() == ".zip" and path.is_file():
        if not allow_pickle:
            raise InputError(f"loading {spec} can run any code in it; if you trust it, pass --allow-pickle")
        require_training("loading a Stable-Baselines3 zip")
        from ._sb3_zip import zip_factory

        with _users_code(spec):
            return zip_factory(path)
    if not path.exists() and (match := _MODULE_AND_NAME.fullmatch(spec)):
        factory = _imported(spec, match["module"].removesuffix(".py"), match["name"])
        return lambda env, seed: _UsersAgent(spec, factory, env)
    return find_builder(spec)


def _imported(spec: str, module: str, name: str) -> Any:
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))  # as `python -m` does
    with _users_code(spec):
        found: Any = importlib.import_module(module)
        for attribute in name.split("."):
            found = getattr(found, attribute)
    return found


class _UsersAgent:
    """What `factory(env)` returns, with its failures reported as the user's own."""

    def __init__(self, spec: str, factory: Callable[[Any], Any], env: Any) -> None:
        self._spec = spec
        with _users_code(spec):
            self._agent = factory(env)
        if not callable(getattr(self._agent, "predict", None)):
            raise InputError(f"{spec}(env) must return an object with a predict method, not {self._agent!r:.60}")

    def predict(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Any, Any]:
        with _users_code(self._spec):
            result = self._agent.predict(observation, state=state, episode_start=episode_start)
        if not (isinstance(result, tuple) and len(result) == 2):
            raise InputError(f"{self._spec}: predict must return a pair (action, state), as in Stable-Baselines3")
        return result


@contextmanager
def _users_code(spec: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        ours = frame.filename == __file__ or frame.filename.startswith("<")
        place = "" if ours else f" (at {frame.filename}, line {frame.lineno})"
        raise InputError(f"agent {spec}: {type(error).__name__}: {error}{place}") from error
