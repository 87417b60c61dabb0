"""Linear decision rules for a multi-stage linear program (after Kuhn, Wiesemann and Georghiou, 2011)."""
