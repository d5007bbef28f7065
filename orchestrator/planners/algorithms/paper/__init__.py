"""The algorithms as Nguyen, Dolati and Ghaderi give them. Numbers in brackets are their equations."""
