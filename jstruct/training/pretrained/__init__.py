"""Training on the vectors of a pretrained encoder, and training the encoder itself."""
