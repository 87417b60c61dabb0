"""What stored water is worth: the methods that compute it, and the file that holds it."""
