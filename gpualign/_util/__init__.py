"""Small helpers that know no biology."""
