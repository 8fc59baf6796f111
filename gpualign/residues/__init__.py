"""What letters mean: alphabets, strands, and the rows of an alignment as a grid."""
