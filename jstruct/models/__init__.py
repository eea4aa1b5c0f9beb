"""Features, weights and a structure joined into something that trains, predicts and saves."""
