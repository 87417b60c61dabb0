"""Bidding day after day against what really happened."""
