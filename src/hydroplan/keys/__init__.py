"""The schemas of keys that several commands share."""
