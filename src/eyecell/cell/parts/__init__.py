"""One file for each part of the cell, named as its node is. cell/part.py says what a part is."""
