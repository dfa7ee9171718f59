"""Methods in time. `protocol.py` says what one must do, and `methods.py` lists them."""
