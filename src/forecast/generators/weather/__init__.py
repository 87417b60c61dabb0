"""The weather of a catchment: the state that it leaves, and samples of it where it is not known."""
