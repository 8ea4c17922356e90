"""A stage's subbands: their trees, how those become complex bands, and where they lie."""

import itertools
from collections.abc import Sequence

from ....backends.triton.arrays import Planes
from ....backends.triton.source import Pair, Source, Value, and_masks
from ....plans.plan import Subband
from ....plans.subbands import tree_mixing
from .epilogues import Epilogue, Gradients, Site
from .lanes import Lanes, Position
from .passes import Pass
from .values import Key, Values, mirrored


class Subbands:
    """Writes the code that combines trees into bands, and that locates and loads the bands."""

    def __init__(self, k: Source, kernel: Pass, lanes: Lanes) -> None:
        self.k, self.kernel, self.lanes = k, kernel, lanes
        self.area = lanes.columns if kernel.down is None else k.integer("rows") * lanes.columns
        self.arrays = [self._arrays(*each) for each in enumerate(kernel.epilogues, start=1)]

    def _arrays(self, target: int, epilogue: Epilogue) -> dict[str, Planes]:
        is_unstored = self.kernel.direction == "gradient" and isinstance(epilogue, Gradients)
        return {
            role: Planes(
                self.k, f"{role}{target}", self.lanes.plane, form in ("singles", "scalars")
            )
            for role, form in epilogue.layouts().items()
            if form is not None and not (is_unstored and role == "target")
        }

    def epilogue(self, subband: Subband) -> Epilogue:
        return self.kernel.epilogues[subband.target - 1]

    def keys(self, subbands: Sequence[Subband]) -> list[Key]:
        """Return the key of each tree of these subbands."""
        axes = self.kernel.axes
        found: list[Key] = []
        for branches, _, _ in subbands:
            down = [(0,)] if axes == 1 else [(branches[0], tree) for tree in (0, 1)]
            across = [(q,) for q in range(4)] if axes == 3 else [(branches[-1], t) for t in (0, 1)]
            found += itertools.product(down, across)
        return list(dict.fromkeys(found))

    def mixed(self, subband: Subband, values: Sequence[Value], adjoint: bool) -> Sequence[Value]:
        """Combine trees into the parts of complex bands, or the reverse if `adjoint`."""
        if not subband.slots:
            return values
        matrix = tree_mixing(self.kernel.axes - 1)
        rows = (matrix.T if adjoint else matrix).tolist()
        return [
            self.k.weighted_sum((v, w) for v, w in zip(values, row, strict=True) if w)
            for row in rows
        ]

    def pairs(self, subband: Subband, bands: Values) -> list[Pair]:
        parts = self.mixed(subband, [bands[key] for key in self.keys([subband])], False)
        return [parts[j : j + 2] for j in range(0, len(parts), 2)]

    def slots(self, subband: Subband) -> Sequence[Value | int]:
        given = [self.k.integer(f"slot{subband.target}_{slot}") for slot in subband.slots]
        return given or range(2 ** (self.kernel.axes - 1))

    def is_wanted(self, subband: Subband) -> Value | None:
        """Return whether the running sibling has this subband, or None if they all have it."""
        j = self.kernel.subbands.index(subband)
        return self.k.integer(f"wants{j}") > 0 if self.kernel.optional[j] else None

    def sites(self, subband: Subband, row: Value | None, mask: Value | None) -> list[Site]:
        """Return where each pair of a subband lies, for this thread's position in a row."""
        position = (
            self.lanes.column if row is None else row * self.lanes.columns + self.lanes.column
        )
        indices = self.lanes.indices if row is None else [row, *self.lanes.indices]
        slots = self.slots(subband)
        pairs: Sequence[Value | None] = [None] * len(slots)
        if not subband.slots:
            lines = [] if row is None else [2 * row, 2 * row + 1]
            in_lines = [pair for line in lines for pair in self.lanes.pairs_in(line)]
            pairs = in_lines or [self.lanes.column]
        arrays, mask = self.arrays[subband.target - 1], and_masks(mask, self.is_wanted(subband))
        return [
            Site(self.k, arrays, subband.target, slot, position, indices, self.area, pair, mask)
            for slot, pair in zip(slots, pairs, strict=True)
        ]

    def load(self, row: Position | None, bands: Values | None = None) -> Values:
        """Return the trees that a synthesis reads at a position.

        A `Gradients` epilogue computes them from `bands`, which analysis found at that position.
        """
        place, is_mirrored, is_inside = row or (None, None, None)
        bands = self.swapped(bands or {}, is_mirrored)
        found: Values = {}
        for subband in self.kernel.subbands:
            epilogue, sites = self.epilogue(subband), self.sites(subband, place, is_inside)
            parts: list[Value] = []
            if isinstance(epilogue, Gradients):
                for site, pair in zip(sites, self.pairs(subband, bands), strict=True):
                    parts += epilogue.gradient(site, pair)
            else:
                parts = [
                    part
                    for site in sites
                    for part in site.load("target", epilogue.layouts()["target"])
                ]
            trees = zip(self.keys([subband]), self.mixed(subband, parts, True), strict=True)
            found |= {key: found[key] + tree if key in found else tree for key, tree in trees}
        return self.swapped(found, is_mirrored)

    def swapped(self, trees: Values, is_mirrored: Value | None) -> Values:
        """Swap the two trees down the plane if the row is mirrored."""
        if is_mirrored is None:
            return trees
        return {
            (down, across): self.k.where(is_mirrored, trees[mirrored(down, 0), across], tree)
            for (down, across), tree in trees.items()
        }
