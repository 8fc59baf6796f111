"""Pairwise methods beyond the best alignment: search, alternatives, other gap costs, the pair HMM."""
