"""Users' samples as what a back end is fed."""
