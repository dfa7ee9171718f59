"""Files that many ranks write at once, and that a kill or a full disk cannot leave half done."""
