"""The tables of a config. `bandit_gym.config` is their public home."""
