"""`python -m bandit_gym` is the `bandit-gym` command."""

import pkgutil

if __name__ == "__main__":
    raise SystemExit(pkgutil.resolve_name("bandit_gym.training._cli.main:main")())
