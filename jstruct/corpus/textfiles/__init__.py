"""From bytes to lines and cells, for corpora and for the files that go with them."""
