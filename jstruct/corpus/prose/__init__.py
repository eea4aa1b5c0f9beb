"""Running text: its paragraphs, sentences and tokens, and the entities found in it."""
