"""The one description of a river, and the files that it is read from."""
