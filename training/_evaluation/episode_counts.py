"""How many episodes to fly by default."""

_USUAL_DRONES = 6


def scaled_episodes(episodes: int, drones: int) -> int:
    """Fewer for a large swarm, so that about as many drones fly in all."""
    return min(episodes, -(-episodes * _USUAL_DRONES // drones))
