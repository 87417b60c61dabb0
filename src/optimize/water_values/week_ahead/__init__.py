"""`method=week_ahead`: cuts from years that are each run with foresight."""
