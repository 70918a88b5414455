"""A design of one's own. study.yaml, beside this file, uses it."""

from itertools import product

from gridpool.model import Design


class Cube(Design):
    """Items fill a cube, and each slice along each of its L axes is a pool."""

    def __init__(self, side, L):
        places = product(range(side), repeat=L)
        super().__init__([[axis * side + at for axis, at in enumerate(place)] for place in places])
