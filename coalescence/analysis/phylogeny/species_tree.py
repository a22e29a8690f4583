"""The tree of the sampled species, from their ancestors' turns. Each branches off its parent when it speciates."""

from typing import NamedTuple

from coalescence.analysis.phylogeny.ancestors import SAMPLED
from coalescence.kernels.jit import Records


class Node(NamedTuple):
    """A tip of the tree, or a branching at some time."""

    time: float
    children: tuple["Node", ...] = ()
    tip: int = -1  # its position among the sampled species' speciations


class SpeciesTree:
    """A tree that grows from its tips back, as turns are added in time order."""

    def __init__(self, start: float, horizon: float) -> None:
        self.start = start
        self.horizon = horizon
        self.tips = 0
        self.daughters: dict[int, list[tuple[float, Node]]] = {}  # of each lineage's species, with their origins
        self.clades: list[Node] = []  # that join no other before the horizon

    def _joined(self, node: Node | None, daughters: list[tuple[float, Node]]) -> Node:
        """A species' subtree: its own `node`, with its daughters branching off in order of time.

        The node is None for a species that was not sampled, and so has no tip.
        """
        for time, daughter in sorted(daughters, key=lambda branching: branching[0]):
            node = Node(time, (node, daughter)) if node else daughter
        assert node
        return node

    def add(self, turns: Records) -> None:
        """Grow the tree. In each turn, a lineage either joins the `other` lineage or speciates."""
        for time, row, other in turns.tolist():
            daughters = self.daughters.pop(row, [])
            has_joined = other >= 0
            if has_joined:  # the two were one species, which is the parent of the daughters of both
                self.daughters.setdefault(other, []).extend(daughters)
                continue

            # Its species arises here, as a daughter of the species that the lineage belongs to from now on back.
            tip = None
            if other == SAMPLED:
                tip = Node(self.start, tip=self.tips)
                self.tips += 1
            node = self._joined(tip, daughters)
            if time < self.horizon:
                self.daughters[row] = [(time, node)]
            else:
                self.clades.append(node)

    def root(self) -> tuple[Node, int]:
        """The tree's root, and the number of clades. If there are several, they meet at the horizon."""
        clades = self.clades + [self._joined(None, daughters) for daughters in self.daughters.values()]
        root = clades[0] if len(clades) == 1 else Node(self.horizon, tuple(clades))
        return root, len(clades)


def share_split_at(root: Node) -> float:
    """The share of pairs of tips that have no younger common ancestor than the root."""
    sizes = []
    for child in root.children:
        nodes = [child]
        for node in nodes:  # which grows, until it has the whole subtree
            nodes.extend(node.children)
        sizes.append(sum(not node.children for node in nodes))
    tips = sum(sizes)
    pairs_within_a_child = sum(size * (size - 1) for size in sizes)
    return 1 - pairs_within_a_child / (tips * (tips - 1))


def newick(root: Node, names: list[str], scale: float) -> str:
    """A tree as Newick text, with its lengths times `scale`. It uses no recursion, since a tree may be very deep."""
    if not root.children:
        return f"({names[root.tip]}:0);\n"
    written: list[str] = []
    to_write: list[Node | str] = [";", root]  # a stack, so the last comes first
    while to_write:
        item = to_write.pop()
        if isinstance(item, str):
            written.append(item)
        elif not item.children:
            written.append(names[item.tip])
        else:
            parts: list[Node | str] = ["("]
            for child in item.children:
                length = (item.time - child.time) * scale
                parts += [child, f":{length!r}", ","]
            parts[-1] = ")"
            to_write += reversed(parts)
    return "".join(written) + "\n"
