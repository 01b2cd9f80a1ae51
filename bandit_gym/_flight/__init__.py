"""The flight software that environments and agents share: the belief, its views, and the choice of valves."""
