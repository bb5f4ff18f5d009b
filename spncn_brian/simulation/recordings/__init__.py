"""Gathers recordings, averages them over trials, and exports them."""
