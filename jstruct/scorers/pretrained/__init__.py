"""Vectors that were learnt from raw text elsewhere: transformers, and static word vectors."""
