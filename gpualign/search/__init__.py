"""The best targets of each query, and their E-values."""
