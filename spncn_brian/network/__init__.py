"""The network as frozen, validated specifications: equation strings beside their parameters."""
