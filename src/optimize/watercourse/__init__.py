"""The one description of a river, its files, and the simulator of its physics."""
