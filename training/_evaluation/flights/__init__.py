"""Single flights: their records, logs, figures and replays."""
