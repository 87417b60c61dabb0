"""An earlier home of `water_values`, kept for the promise tests of release 1.0.0."""
