"""The formats of word lists, phrase dictionaries and word clusters."""
