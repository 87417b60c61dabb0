"""From keys to the objects that `forecast` and `optimize` take."""
