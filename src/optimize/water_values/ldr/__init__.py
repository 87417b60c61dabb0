"""`method=ldr`: linear decision rules (after Kuhn, Wiesemann and Georghiou, 2011)."""
