"""What is done with identities in place of a matrix: neighbours, clusters and splits."""
