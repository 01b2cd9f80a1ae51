"""A recurrent policy on the raw sensors, beside the baseline on a filter. It needs sb3-contrib.

    python examples/recurrent_policy.py [STEPS]

The default number of steps shows the method in a minute or two. It is far too few to learn to dock without a filter.
"""

import sys

from sb3_contrib import RecurrentPPO

from bandit_gym.training import benchmark, train


def lstm(env):
    settings = {"lstm_hidden_size": 64, "net_arch": [64]}
    return RecurrentPPO("MlpLstmPolicy", env, n_steps=32, batch_size=512, gamma=0.95, policy_kwargs=settings)


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
# RecurrentPPO cannot take MultiBinary actions, so it chooses the duty cycle of each valve.
run = train("approach", model=lstm, steps=steps, observation_type="readings", action_type="box", validation_episodes=32)

# Each agent gets the observations and actions that it needs, on the same seeds. The LSTM never sees the filter.
result = benchmark("approach", {"baseline": "potential", "lstm": run}, episodes=100, navigation="ukf")
print(result)
