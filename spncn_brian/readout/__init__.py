"""Classifiers and regressions on codes. They know nothing of spikes."""
