"""What the gains of every tunable controller share: their checks, and the file that `tune` writes."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import tomli_w
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bandit_gym._config.files import read_toml
from bandit_gym._io.errors import InputError, suggest
from bandit_gym._io.validation import describe_invalid, describe_version

USERS_GAINS_FILE = "gains.toml"
_FORMAT = {"format": "bandit-gym-gains", "version": 1}
_USUAL_AGENT = "potential"  # whose file does not name it

Gain = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Gains(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    _agent_name: ClassVar[str] = _USUAL_AGENT

    def replace(self, **changes: float) -> Self:
        """Return a copy with some gains changed.

        Args:
            **changes: The new values by name, such as `rate_weight=0.1`.
        """
        return type(self)(**(self.model_dump() | changes))

    def _agent(self, env: Any) -> Any:
        """Return the controller that flies on these gains."""
        raise NotImplementedError

    def _to_toml(self) -> str:
        name = {} if self._agent_name == _USUAL_AGENT else {"agent": self._agent_name}
        return tomli_w.dumps(_FORMAT | name | self.model_dump())


def read_gains(path: Path, kinds: dict[str, type[Gains]]) -> Gains:
    """Read a file of gains for one of these agents."""
    table = read_toml(path)
    if table.get("format") != _FORMAT["format"]:
        raise InputError(f"{path} holds no gains from `bandit-gym tune`; a config goes after --config")
    if table.get("version") != _FORMAT["version"]:
        raise InputError(f"{path}: {describe_version(table.get('version'))}")
    name = str(table.pop("agent", _USUAL_AGENT))
    if name not in kinds:
        raise InputError(f"{path}: agent {name!r:.60} takes no gains; {suggest(name, kinds)}")
    try:
        return kinds[name].model_validate({key: value for key, value in table.items() if key not in _FORMAT})
    except ValidationError as error:
        raise InputError(f"{path}: {describe_invalid(error, kinds[name])}") from None
