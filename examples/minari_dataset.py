"""A Minari data set of the planner's flights, for offline RL. It goes where MINARI_DATASETS_PATH says."""

import gymnasium
import minari

from bandit_gym.agents import make_agent

NAME = "bandit/dock/planner-v0"

# Minari stores an info as arrays, so it must have the same numbers at every step.
env = minari.DataCollector(gymnasium.make("Bandit/Dock-v0", info_type="numeric"), record_infos=True)
agent = make_agent("planner", env)
for seed in range(10):
    observation, _ = env.reset(seed=seed)
    done = False
    while not done:
        observation, _, terminated, truncated, _ = env.step(agent.predict(observation)[0])
        done = terminated or truncated

if NAME in minari.list_local_datasets():
    minari.delete_dataset(NAME)
env.create_dataset(NAME, algorithm_name="planner", description="The planner docks from ten starts.")

dataset = minari.load_dataset(NAME)
docked = sum(episode.infos["is_success"][-1] for episode in dataset)
print(f"{dataset.total_episodes} episodes of {dataset.recover_environment().spec.id}, of which {docked} dock")
