"""The paper's data sets and your own, as arrays."""

from spncn_brian.data.dataset import Dataset
from spncn_brian.data.datasets.synthetic import bouncing_balls, xo_patterns
from spncn_brian.data.images.photos import photo_patches
from spncn_brian.data.loading import load

__all__ = ["Dataset", "bouncing_balls", "load", "photo_patches", "xo_patterns"]
