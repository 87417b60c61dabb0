"""Unit commitment at true heads, by mixed-integer programs and the simulator in turn."""
