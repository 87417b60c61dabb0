"""The schemas of keys that several commands share. Their defaults are in conf/."""
