"""A circuit as frozen, checked parts, and how they become the plan that back ends run."""
