"""A search over two keys of a recipe, in which Optuna stops the runs that fall behind.

python examples/optuna_search.py [TRIALS [STEPS]]
"""

import sys

import optuna

from bandit_gym.training import train

trials = int(sys.argv[1]) if len(sys.argv) > 1 else 12
steps = int(sys.argv[2]) if len(sys.argv) > 2 else 200_000


def objective(trial):
    def report(checkpoint):
        trial.report(checkpoint.score, checkpoint.steps)
        if trial.should_prune():
            raise optuna.TrialPruned  # the run's folder is whole, and could be resumed

    run = train(
        "approach",
        steps=steps,
        callback=report,
        checkpoint_steps=steps // 4,
        validation_episodes=128,
        learning_rate=trial.suggest_float("learning_rate", 1e-5, 1e-2, log=True),
        gae_lambda=trial.suggest_float("gae_lambda", 0.1, 0.95),
    )
    return run.best.score


study = optuna.create_study(
    direction="maximize", sampler=optuna.samplers.TPESampler(seed=0), pruner=optuna.pruners.MedianPruner(1)
)
study.optimize(objective, n_trials=trials)
print(study.trials_dataframe(("value", "params", "state")).to_string())
print("best:", study.best_params)
