"""The fixed protocol behind `score`, its result files and its leaderboard."""
