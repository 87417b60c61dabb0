"""What a run leaves behind: files, and words in the terminal."""
