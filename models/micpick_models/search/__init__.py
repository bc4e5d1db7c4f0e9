"""Beam search over HMM, lexicon and language model."""
