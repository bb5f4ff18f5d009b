"""Turns users' samples into feeds: the rates or spike rasters that a back end gives an input."""
