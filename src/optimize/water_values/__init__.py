"""What stored water is worth. Each method is a folder, as `interface.py` describes."""
