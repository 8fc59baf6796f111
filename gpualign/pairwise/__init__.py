"""Other ways to align one pair: Waterman-Eggert, general gaps, dipeptides and the pair HMM."""
