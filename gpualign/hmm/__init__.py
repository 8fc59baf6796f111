"""The pair hidden Markov model."""
