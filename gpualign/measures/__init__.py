"""What is reported for a pair: denominators, corrections, thresholds, and warnings about them."""
