"""A scheme and a population of one's own. study.yaml, beside this file, uses them."""

from gridpool.model import Design, Scheme


class Twice(Scheme):
    """Dorfman's scheme, but a negative pool is tested a second time before it is believed."""

    def __init__(self, n):
        self.n_items = 100 * n
        self.pools = Design([[item // n] for item in range(self.n_items)])

    def run(self, bench):
        first = bench.read(self.pools)
        second = bench.read(self.pools, where=first.values == 0)
        return bench.read_singly(first.suspects() | second.suspects())


class Households:
    """Each `size` items in turn live together. A share `attack` of an infected home is ill."""

    def __init__(self, size=4, attack=0.5):
        self.size, self.attack = size, attack

    def draw(self, rng, shape, p):
        items, replicates = shape
        infected = rng.random((items // self.size + 1, replicates)) < p / self.attack
        return infected.repeat(self.size, axis=0)[:items] & (rng.random(shape) < self.attack)
