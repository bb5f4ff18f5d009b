"""Parts in, and a plan out."""
