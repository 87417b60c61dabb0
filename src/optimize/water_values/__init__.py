"""What stored water is worth, by the methods that `methods.py` lists."""
