"""REINFORCE in plain torch. The shaping says at once whether a firing helped, so each step's own reward is enough."""

import gymnasium
import numpy as np
import torch
from torch import nn

torch.manual_seed(0)
torch.set_num_threads(1)
envs = gymnasium.make_vec("bandit_gym:Bandit/Approach-v0", 512, autoreset_mode="SameStep")
policy = nn.Sequential(nn.Linear(18, 64), nn.Tanh(), nn.Linear(64, 8))
optimizer = torch.optim.Adam(policy.parameters(), lr=3e-3)

observations, _ = envs.reset(seed=0)
docked = []
for _ in range(4000):
    motion = 4 * torch.from_numpy(observations[:, :18])  # the rest is constant on the true state
    valves = torch.distributions.Bernoulli(logits=policy(motion) - 1.5)
    actions = valves.sample()
    observations, rewards, terminated, truncated, info = envs.step(actions.numpy())
    advantages = torch.from_numpy(rewards - np.median(rewards)).clamp(-0.3, 0.3)
    optimizer.zero_grad()
    (-advantages * valves.log_prob(actions).sum(1)).mean().backward()
    optimizer.step()
    if "final_info" in info:
        docked += info["final_info"]["is_success"][terminated | truncated].tolist()
print(f"{np.mean(docked[-500:]):.0%} of the last 500 episodes docked")
