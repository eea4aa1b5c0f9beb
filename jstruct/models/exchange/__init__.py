"""The model files of CRFsuite and CRF++, read as taggers and written from them."""
