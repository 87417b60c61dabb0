"""An earlier home of `watercourse`, kept for the promise tests of release 1.0.0."""
