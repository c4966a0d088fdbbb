"""The two innermost loops, written as vector instructions, because Numba's vectoriser does not keep sums in registers.

LLVM turns them into AVX-512, AVX2 or NEON. Samples lie in tiles shaped (channels, `VECTORS` × lanes).
"""

import itertools
from typing import Any

from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils

intrinsic: Any = extending.intrinsic  # whose functions are called without their first argument, `typing`

# AVX2 has 16 registers, which must hold the sums and what is multiplied into them.
VECTORS = 3  #: in one row of a tile
ROWS = 4  #: of the factor that are applied at once
SIDE = 3  #: of a square of the scatter that is summed at once


def _vector_bytes() -> int:
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell on some systems
        return 16
    if features.get("avx512f"):
        return 64
    return 32 if features.get("avx") else 16


VECTOR_BYTES = _vector_bytes()


class _Code:
    """Writes the instructions of one intrinsic, whose first argument is an array of the samples' dtype."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        dtype = signature.args[0].dtype
        self.lanes = VECTOR_BYTES * 8 // dtype.bitwidth
        self.vector = ir.VectorType(context.get_value_type(dtype), self.lanes)
        self.zero = self.vector([0.0] * self.lanes)
        #: The arguments, with a pointer to its first element in place of each array.
        self.arguments = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, arguments)
        ]

    def move(self, pointer: Any, count: Any, size: int = 1) -> Any:
        """Returns the pointer that lies `count` × `size` elements further on."""
        count = cgutils.intp_t(count) if isinstance(count, int) else count
        return self.builder.gep(pointer, [self.builder.mul(count, cgutils.intp_t(size))])

    def _address(self, pointer: Any, index: int) -> Any:
        return self.builder.bitcast(self.move(pointer, index, self.lanes), self.vector.as_pointer())

    def load(self, pointer: Any, index: int) -> Any:
        """Returns the vector with this index, counted from the pointer."""
        return self.builder.load(self._address(pointer, index), align=4)

    def store(self, value: Any, pointer: Any, index: int) -> None:
        """Writes the vector with this index, counted from the pointer."""
        self.builder.store(value, self._address(pointer, index), align=4)

    def repeated(self, pointer: Any) -> Any:
        """Returns a vector that has the number at the pointer in every lane."""
        first = self.builder.insert_element(self.zero, self.builder.load(pointer), cgutils.int32_t(0))
        lane_zero = ir.VectorType(cgutils.int32_t, self.lanes)([0] * self.lanes)
        return self.builder.shuffle_vector(first, self.zero, lane_zero)

    def variable(self, value: Any) -> Any:
        """Returns a variable, which LLVM will keep in a register."""
        return cgutils.alloca_once_value(self.builder, value)

    def add_product(self, variable: Any, left: Any, right: Any) -> None:
        """Adds `left` × `right` to a variable, in one fused instruction."""
        product = self.builder.fmul(left, right, flags=["contract"])
        self.builder.store(self.builder.fadd(self.builder.load(variable), product, flags=["contract"]), variable)


@intrinsic
def tile_distances(typing: Any, tiles: Any, tile_at: Any, dim: Any, bands: Any, out: Any, out_at: Any) -> Any:
    """Writes ‖F y‖² for each sample y of the tile that begins at the element `tile_at`, from `out_at` on.

    `bands` holds the lower triangular F from its last rows upwards: `ROWS` rows at a time, column by column.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = _Code(context, builder, signature, arguments)
        tiles, tile_at, dim, bands, out, out_at = code.arguments
        tile = code.move(tiles, tile_at)
        entries = code.variable(bands)
        distances = [code.variable(code.zero) for _ in range(VECTORS)]
        nothing, step = cgutils.intp_t(0), cgutils.intp_t(-ROWS)
        with cgutils.for_range_slice(builder, dim, nothing, step, inc=False) as (columns, _):
            sums = {place: code.variable(code.zero) for place in itertools.product(range(ROWS), range(VECTORS))}
            with cgutils.for_range(builder, columns) as column:
                channel = code.move(tile, column.index, VECTORS * code.lanes)
                samples = [code.load(channel, vector) for vector in range(VECTORS)]
                for row in range(ROWS):
                    entry = code.repeated(code.move(builder.load(entries), row))
                    for vector in range(VECTORS):
                        code.add_product(sums[row, vector], entry, samples[vector])
                builder.store(code.move(builder.load(entries), ROWS), entries)
            for (_, vector), total in sums.items():
                code.add_product(distances[vector], builder.load(total), builder.load(total))
        for vector, distance in enumerate(distances):
            code.store(builder.load(distance), code.move(out, out_at), vector)

    return types.void(tiles, types.intp, types.intp, bands, out, types.intp), generate


@intrinsic
def scale_tile(typing: Any, tiles: Any, tile_at: Any, dim: Any, gains: Any, gains_at: Any, out: Any, slot: Any) -> Any:
    """Writes a tile times each sample's gain into `out` (channels, slots, tile's width), at the place `slot`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = _Code(context, builder, signature, arguments)
        tiles, tile_at, dim, gains, gains_at, out, slot = code.arguments
        width = VECTORS * code.lanes
        slots = builder.extract_value(context.make_array(signature.args[5])(context, builder, arguments[5]).shape, 1)
        gains = [code.load(code.move(gains, gains_at), vector) for vector in range(VECTORS)]
        with cgutils.for_range(builder, dim) as channel:
            source = code.move(code.move(tiles, tile_at), channel.index, width)
            target = code.move(out, builder.add(builder.mul(channel.index, slots), slot), width)
            for vector, gain in enumerate(gains):
                code.store(builder.fmul(code.load(source, vector), gain), target, vector)

    return types.void(tiles, types.intp, types.intp, gains, types.intp, out, types.intp), generate


@intrinsic
def add_square(typing: Any, rows: Any, length: Any, top: Any, left: Any, tiles: Any, sums: Any, square: Any) -> Any:
    """Adds the products of `SIDE` rows from `top` with `SIDE` rows from `left` to `sums[square]`, lane by lane.

    Each of the `rows` is `length` elements long, of which the first `tiles` tiles count.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = _Code(context, builder, signature, arguments)
        rows, length, top, left, tiles, sums, square = code.arguments

        def rows_from(first: Any) -> list[Any]:
            return [code.move(rows, builder.mul(builder.add(first, first.type(i)), length)) for i in range(SIDE)]

        upper, lower = rows_from(top), rows_from(left)
        stored = code.move(sums, square, SIDE * SIDE * code.lanes)
        totals = [code.variable(code.load(stored, index)) for index in range(SIDE * SIDE)]
        with cgutils.for_range(builder, tiles) as tile:
            for vector in range(VECTORS):
                held = [code.load(code.move(row, tile.index, VECTORS * code.lanes), vector) for row in upper]
                for j, row in enumerate(lower):
                    samples = code.load(code.move(row, tile.index, VECTORS * code.lanes), vector)
                    for i in range(SIDE):
                        code.add_product(totals[i * SIDE + j], held[i], samples)
        for index, total in enumerate(totals):
            code.store(builder.load(total), stored, index)

    return types.void(rows, types.intp, types.intp, types.intp, types.intp, sums, types.intp), generate
