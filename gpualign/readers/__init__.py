"""Read users' sequences, alignments, distance matrices and stores."""
