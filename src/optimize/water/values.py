"""The reader of water values, where the promise tests find it."""

from optimize.water_values.values import read_water_values as read_water_values
