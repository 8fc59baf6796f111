"""Write matrices, lists of pairs and pairwise alignments."""
