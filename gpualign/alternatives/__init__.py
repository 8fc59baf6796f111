"""Other ways to align one pair: the next best local alignments, and any gap cost."""
