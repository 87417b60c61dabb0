"""The planning problems. Each is a folder, as `settings.py` here describes."""
