"""One module for each command of `bandit-gym`. Heavy imports wait until a command runs."""
