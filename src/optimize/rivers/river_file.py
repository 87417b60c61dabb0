"""`River.load` by the name that the promise tests use."""

from optimize.watercourse.river import River

read_river = River.load
