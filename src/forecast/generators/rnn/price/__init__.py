"""The price network, which one set of weights lets forecast any hour of any zone."""
