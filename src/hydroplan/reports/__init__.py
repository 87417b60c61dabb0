"""What a run leaves behind: its summary, its files and its page. Only `plots/` loads Matplotlib."""
