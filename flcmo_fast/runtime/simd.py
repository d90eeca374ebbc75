"""The one inner loop of all dense linear algebra, written in LLVM's vector instructions.

It sweeps the first n entries of a few rows, held in registers, and reads each entry once.
Explicit vectors keep short rows fast, compile quickly, and fix the order of every sum: a row's
result does not depend on the rows beside it, so neither does it on the number of threads.
"""

import itertools
from typing import Any

from flcmo_fast.runtime.jit import intrinsic
from flcmo_fast.runtime.lazy import cgutils, ir, types
from flcmo_fast.runtime.views import borrowed_array, parts_of


def _int32(value: int) -> Any:
    return ir.IntType(32)(value)


class _Sweep:
    """Emits the loop: whole vectors first, then one masked vector for the rest."""

    def __init__(self, context: Any, builder: Any, length: Any) -> None:
        self.context, self.builder, self.length = context, builder, length
        self.lanes = 8 if "+avx512f" in context.codegen().magic_tuple()[2] else 4
        self.vector = ir.VectorType(ir.DoubleType(), self.lanes)
        self.indices = ir.VectorType(ir.IntType(32), self.lanes)

    def pointers(self, kind: Any, arrays: Any) -> list[Any]:
        pointers = []
        for value in cgutils.unpack_tuple(self.builder, arrays, len(kind)):
            data, (length,) = parts_of(self.context, self.builder, kind.dtype, value)
            if self.context.enable_boundscheck:
                end = self.builder.add(length, length.type(1))
                cgutils.do_boundscheck(self.context, self.builder, self.length, end)
            pointers.append((data, kind.dtype.dtype))
        return pointers

    def call(self, name: str, result: "ir.Type", *args: Any) -> Any:
        kind = ir.FunctionType(result, [arg.type for arg in args])
        return self.builder.call(
            cgutils.get_or_insert_function(self.builder.module, kind, name), args
        )

    def shuffle(self, a: Any, b: Any, picks: Any) -> Any:
        return self.builder.shuffle_vector(a, b, self.indices(list(picks)))

    def splat(self, value: Any) -> Any:
        first = ir.VectorType(value.type, self.lanes)(None)
        first = self.builder.insert_element(first, value, _int32(0))
        return self.shuffle(first, first, [0] * self.lanes)

    def at(self, data: Any, index: Any) -> Any:
        kind = ir.VectorType(data[0].type.pointee, self.lanes)
        return self.builder.bitcast(self.builder.gep(data[0], [index]), kind.as_pointer())

    def load(self, data: Any, index: Any, mask: Any) -> Any:
        pointer = self.at(data, index)
        kind = pointer.type.pointee
        if mask is None:
            value = self.builder.load(pointer, align=1)
        else:
            name = f"llvm.masked.load.v{self.lanes}{kind.element.intrinsic_name}.p0"
            value = self.call(name, kind, pointer, _int32(1), mask, kind(None))
        if isinstance(data[1], types.Integer):
            widen = self.builder.sext if data[1].signed else self.builder.zext
            return self.builder.sitofp(widen(value, self.indices), self.vector)
        return value if kind == self.vector else self.builder.fpext(value, self.vector)

    def store(self, value: Any, data: Any, index: Any, mask: Any) -> None:
        if mask is None:
            self.builder.store(value, self.at(data, index), align=1)
        else:
            name = f"llvm.masked.store.v{self.lanes}f64.p0"
            self.call(name, ir.VoidType(), value, self.at(data, index), _int32(1), mask)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self.call(f"llvm.fmuladd.v{self.lanes}f64", self.vector, a, b, c)

    def size(self, value: Any) -> Any:
        return self.call(f"llvm.fabs.v{self.lanes}f64", self.vector, value)

    def totals(self, vectors: list[Any]) -> list[Any]:
        """Each vector's sum, by adding neighbouring lanes of two vectors at a time."""
        count, lanes = len(vectors), self.lanes
        for _ in range(lanes.bit_length() - 1):
            pairs = zip(vectors[::2], [*vectors[1::2], self.vector(None)], strict=False)
            vectors = [
                self.builder.fadd(*(self.shuffle(a, b, range(k, 2 * lanes, 2)) for k in (0, 1)))
                for a, b in pairs
            ]
        extract = self.builder.extract_element
        return [extract(vectors[k // lanes], _int32(k % lanes)) for k in range(count)]

    def run(
        self, rows: list[Any], others: list[Any], weights: list[Any], outs: list[Any], extra: str
    ) -> list[Any]:
        builder, length = self.builder, self.length
        if len(rows) * len(others) > 12 and self.lanes == 4:  # too many sums for 16 registers
            half = len(others) // 2
            first = self.run(rows, others[:half], weights, outs, "")
            second = self.run(rows, others[half:], [], [], "")
            return [
                total
                for k in range(0, len(first), half)
                for total in first[k : k + half] + second[k : k + half]
            ]
        weights = [self.splat(weight) for weight in weights]
        rows, addends = (rows[:4], rows[4:]) if extra == "behind" else (rows, [])
        count = len(rows) * (len(others) + (bool(extra) and not outs))
        sums = [cgutils.alloca_once_value(builder, self.vector(None)) for _ in range(count)]

        def body(index: Any, mask: Any) -> None:
            left = [self.load(row, index, mask) for row in rows]
            right = [self.load(other, index, mask) for other in others]
            pairs = [(a, b) for a in left for b in right]
            sizes = [(self.size(a), self.size(b)) for a, b in pairs] if extra == "sizes" else []
            pairs += sizes or [(a, a) for a in left]
            for total, (a, b) in zip(sums, pairs, strict=False):
                builder.store(self.multiply_add(a, b, builder.load(total)), total)
            left = [self.load(row, index, mask) for row in addends] or left
            mixes = [weights[k : k + len(rows)] for k in range(0, len(weights), len(rows))]
            for out, factors in zip(outs, [*mixes, left], strict=False):
                value = self.load(out, index, mask)
                for factor, a in zip(factors, left, strict=True):
                    value = self.multiply_add(factor, a, value)
                self.store(value, out, index, mask)

        whole = builder.and_(length, length.type(-self.lanes))
        with cgutils.for_range_slice(builder, length.type(0), whole, length.type(self.lanes)) as at:
            body(at[0], None)
        with builder.if_then(builder.icmp_signed("<", whole, length)):
            body(whole, self.mask_from(whole))
        return self.totals([builder.load(total) for total in sums])

    def run_panel(
        self, outs: list[Any], weights: list[Any], table: Any, strides: Any, depth: Any, sign: Any
    ) -> None:
        """The sums for two vectors of every out stay in registers through the whole depth."""
        builder, length, index = self.builder, self.length, self.length.type
        sums = [cgutils.alloca_once(builder, self.vector) for _ in range(2 * len(outs))]

        def block(places: list[Any], mask: Any) -> None:
            cells = list(zip(sums, itertools.product(outs, places), strict=False))
            for total, _ in cells:
                builder.store(self.vector(None), total)
            with cgutils.for_range(builder, depth) as loop:
                along, down = (builder.mul(loop.index, stride) for stride in strides)
                entries = [self.load(table, builder.add(down, at), mask) for at in places]
                factors = [self.splat(builder.load(builder.gep(w[0], [along]))) for w in weights]
                for total, (a, b) in zip(sums, itertools.product(factors, entries), strict=False):
                    builder.store(self.multiply_add(a, b, builder.load(total)), total)
            # All are loaded before any is stored, since the last outs may be one and the same.
            values = [self.load(out, at, mask) for _, (out, at) in cells]
            for value, (total, (out, at)) in zip(values, cells, strict=True):
                self.store(self.multiply_add(sign, builder.load(total), value), out, at, mask)

        whole = builder.and_(length, index(-2 * self.lanes))
        with cgutils.for_range_slice(builder, index(0), whole, index(2 * self.lanes)) as at:
            block([at[0], builder.add(at[0], index(self.lanes))], None)
        with cgutils.for_range_slice(builder, whole, length, index(self.lanes)) as at:
            block([at[0]], self.mask_from(at[0]))

    def mask_from(self, start: Any) -> Any:
        """Which lanes of the vector at `start` lie before the end."""
        lane = ir.VectorType(start.type, self.lanes)(list(range(self.lanes)))
        return self.builder.icmp_signed("<", lane, self.splat(self.builder.sub(self.length, start)))


def _typed_sweep(rows: Any, others: Any, weights: Any, outs: Any, extra: str) -> Any:
    count = 4 if extra == "behind" else len(rows) * (len(others) + (bool(extra) and not len(outs)))
    result = types.Tuple([types.float64] * count)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        loop = _Sweep(context, builder, args[4])
        totals = loop.run(
            loop.pointers(rows, args[0]),
            loop.pointers(others, args[1]),
            cgutils.unpack_tuple(builder, args[2], len(weights)),
            loop.pointers(outs, args[3]),
            extra,
        )
        return context.make_tuple(builder, result, totals)

    return result(rows, others, weights, outs, types.intp), generate


@intrinsic
def sweep(typingctx: Any, rows: Any, others: Any, weights: Any, outs: Any, n: Any) -> Any:
    """Return the product of each row with each of `others`, and add Σ weights·rows to `outs`.

    All but n are tuples; each out has its own run of `weights`, one for each row. The products
    come row by row. Rows may be float32 or short integers; the arithmetic is float64.
    """
    return _typed_sweep(rows, others, weights, outs, "")


@intrinsic
def sweep_squares(typingctx: Any, rows: Any, others: Any, weights: Any, outs: Any, n: Any) -> Any:
    """`sweep`, which also adds Σ rows² to a second out or, with none, returns each row's square."""
    return _typed_sweep(rows, others, weights, outs, "squares")


@intrinsic
def sweep_sizes(typingctx: Any, rows: Any, others: Any, weights: Any, outs: Any, n: Any) -> Any:
    """`sweep` with one other and no out, which also returns each row's Σ|rowᵢ·otherᵢ|."""
    return _typed_sweep(rows, others, weights, outs, "sizes")


@intrinsic
def sweep_behind(typingctx: Any, rows: Any, others: Any, weights: Any, outs: Any, n: Any) -> Any:
    """`sweep` on eight rows: the first four give the products, and the last four are added."""
    return _typed_sweep(rows, others, weights, outs, "behind")


@intrinsic
def sweep_panel(
    typingctx: Any, outs: Any, sign: Any, weights: Any, stride: Any, table: Any, first: Any, n: Any
) -> Any:
    """outs[k][:n] += sign·Σⱼ weights[k][j·stride]·table[j, first : first + n], over its rows."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        loop = _Sweep(context, builder, args[6])
        data, (depth, width) = parts_of(context, builder, table, args[4])
        rows = cgutils.unpack_tuple(builder, args[2], len(weights))
        loop.run_panel(
            loop.pointers(outs, args[0]),
            [parts_of(context, builder, weights.dtype, row) for row in rows],
            (builder.gep(data, [args[5]]), table.dtype),
            (args[3], width),
            depth,
            loop.splat(args[1]),
        )
        return context.get_dummy_value()

    index = types.intp
    return types.none(outs, types.float64, weights, index, table, index, index), generate


@intrinsic
def four_rows(typingctx: Any, table: Any, first: Any, stop: Any, column: Any) -> Any:
    """table[first : first + 4, column:] as a tuple; row stop − 1 stands in for those past it."""
    row = table.copy(ndim=1)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, (height, width) = parts_of(context, builder, table, args[0])
        last, length, rows = builder.sub(args[2], args[2].type(1)), builder.sub(width, args[3]), []
        for k in range(4):
            index = builder.add(args[1], args[1].type(k))
            index = builder.select(builder.icmp_signed("<", index, last), index, last)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, index, height)
            start = builder.gep(data, [builder.add(builder.mul(index, width), args[3])])
            rows.append(borrowed_array(context, builder, row, start, [length]))
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(row, 4)(table, types.intp, types.intp, types.intp), generate


@intrinsic
def prefetch(typingctx: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of array[index]. An index past the end does no harm."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        pointer = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, *[ir.IntType(32)] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [pointer, _int32(0), _int32(3), _int32(1)])  # to read data, and keep it
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@intrinsic
def pick(typingctx: Any, values: Any, index: Any) -> Any:
    """values[index] through memory; Numba would branch on the index, and often guess wrong."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = cgutils.alloca_once_value(builder, args[0])
        return builder.load(builder.gep(stored, [_int32(0), args[1]]))

    return values.dtype(values, types.intp), generate
