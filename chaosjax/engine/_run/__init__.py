"""One run: a plan of phases, its inputs, and the two drivers that carry it out."""
