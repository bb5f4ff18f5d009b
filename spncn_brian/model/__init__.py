"""The models that users work with, and their files."""
