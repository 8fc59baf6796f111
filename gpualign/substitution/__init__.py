"""A substitution matrix as a value, the published ones by name, and PAM arithmetic."""
