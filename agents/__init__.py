"""One agent: its state, its round and its process."""
