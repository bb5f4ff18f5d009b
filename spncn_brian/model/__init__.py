"""The models that users hold, and their files."""
