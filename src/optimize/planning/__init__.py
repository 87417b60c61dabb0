"""The functions that plan a day, which touch no file, and unit commitment at true heads."""
