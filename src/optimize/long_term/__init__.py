"""Planning a year ahead without knowing it: policies, their simulator, and one-station equivalents."""
