"""The paper's Section 8: each risk class is pooled in its own way."""

from gridpool.model.designs.rectangle import Rectangle


class ByRisk(Rectangle):
    """One class's share of a batch of `items`, in a rectangle.

    Classes share no pool, so each is simulated apart, and a study adds up every combination of
    their rectangles and of single tests.
    """

    for_each_class = True

    def __init__(self, n: int, L: int, items: int = 10_000) -> None:
        super().__init__(n, L, items)
