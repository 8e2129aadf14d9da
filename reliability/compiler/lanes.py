"""SIMD values with arithmetic operators, which append LLVM IR as they are used.

Writing vectors out leaves nothing to the auto-vectoriser; LLVM splits them to the width of the processor.
No fast-math flag is set, so every operation rounds as IEEE 754 says, on every machine.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Union

from llvmlite import ir

DOUBLE, WORD = ir.DoubleType(), ir.IntType(64)
Operand = Union["Lanes", float]


@dataclass(frozen=True, eq=False)
class Lanes:
    """A vector of doubles, 64-bit words or truth values."""

    builder: Any
    value: Any

    @property
    def width(self) -> int:
        return int(self.value.type.count)

    def like(self, other: Operand) -> "Lanes":
        """`other` as lanes of this type; a number stands in every lane."""
        if isinstance(other, Lanes):
            return other
        number = float(other) if self.value.type.element == DOUBLE else other
        return Lanes(self.builder, ir.Constant(self.value.type, [number] * self.width))

    def spread(self, width: int) -> "Lanes":
        """The first lane in each of so many."""
        return splat(self.builder, self.builder.extract_element(self.value, WORD(0)), width)

    def numbered(self) -> "Lanes":
        """Each lane's own number, from 0 on."""
        return Lanes(self.builder, ir.Constant(self.value.type, list(range(self.width))))

    def _binary(self, instruction: str, other: Operand) -> "Lanes":
        prefix = "f" if self.value.type.element == DOUBLE else ""
        emit = getattr(self.builder, prefix + instruction)
        return Lanes(self.builder, emit(self.value, self.like(other).value))

    def __add__(self, other: Operand) -> "Lanes":
        return self._binary("add", other)

    def __sub__(self, other: Operand) -> "Lanes":
        return self._binary("sub", other)

    def __rsub__(self, other: float) -> "Lanes":
        return self.like(other) - self

    def __mul__(self, other: Operand) -> "Lanes":
        return self._binary("mul", other)

    def __truediv__(self, other: Operand) -> "Lanes":
        return self._binary("div", other)

    def __and__(self, other: Operand) -> "Lanes":
        return self._binary("and_", other)

    def __or__(self, other: Operand) -> "Lanes":
        return self._binary("or_", other)

    def __xor__(self, other: Operand) -> "Lanes":
        return self._binary("xor", other)

    def __lshift__(self, other: int) -> "Lanes":
        return self._binary("shl", other)

    def __rshift__(self, other: Operand) -> "Lanes":
        return self._binary("lshr", other)

    def __neg__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))

    def compare(self, relation: str, other: Operand) -> "Lanes":
        """False in a lane where either double is NaN; the relation `uno` is true just there."""
        return Lanes(self.builder, self.builder.fcmp_ordered(relation, self.value, self.like(other).value))

    def bits(self) -> "Lanes":
        return Lanes(self.builder, self.builder.bitcast(self.value, ir.VectorType(WORD, self.width)))

    def doubles(self) -> "Lanes":
        return Lanes(self.builder, self.builder.bitcast(self.value, ir.VectorType(DOUBLE, self.width)))

    def call(self, name: str, *others: Operand) -> "Lanes":
        """One of LLVM's functions. Those with no instruction go to the C library, lane by lane."""
        arguments = [self.value, *(self.like(other).value for other in others)]
        kind = "f64" if self.value.type.element == DOUBLE else "i64"
        return Lanes(
            self.builder, intrinsic(self.builder, f"llvm.{name}.v{self.width}{kind}", self.value.type, arguments)
        )

    def fma(self, factor: Operand, addend: Operand) -> "Lanes":
        return self.call("fma", factor, addend)

    def polynomial(self, coefficients: Sequence[Operand]) -> "Lanes":
        """By Horner's rule; the constant term comes first."""
        total = self.like(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            total = total.fma(self, coefficient)
        return total


def select(mask: Lanes, then: Operand, otherwise: Lanes) -> Lanes:
    return Lanes(mask.builder, mask.builder.select(mask.value, otherwise.like(then).value, otherwise.value))


def patch(mask: Lanes, rare: Callable[[], Lanes], usual: Lanes) -> Lanes:
    """As `select`, but `rare` is computed only for a vector in which some lane needs it."""
    builder, before = mask.builder, mask.builder.block
    packed = builder.bitcast(mask.value, ir.IntType(mask.width))
    with builder.if_then(builder.icmp_unsigned("!=", packed, packed.type(0)), likely=False):
        patched, inside = select(mask, rare(), usual), builder.block
    merged = builder.phi(usual.value.type)
    merged.add_incoming(usual.value, before)
    merged.add_incoming(patched.value, inside)
    return Lanes(builder, merged)


def splat(builder: Any, scalar: Any, width: int) -> Lanes:
    empty, index = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined), ir.IntType(32)
    first = builder.insert_element(empty, scalar, index(0))
    return Lanes(builder, builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(index, width), None)))


def each_lane(name: str, *arguments: Lanes) -> Lanes:
    """A function of the C library, called once for each lane."""
    builder, result = arguments[0].builder, arguments[0].value
    for lane in map(ir.IntType(32), range(arguments[0].width)):
        scalars = [builder.extract_element(argument.value, lane) for argument in arguments]
        result = builder.insert_element(result, intrinsic(builder, name, DOUBLE, scalars), lane)
    return Lanes(builder, result)


def intrinsic(builder: Any, name: str, result: Any, arguments: Sequence[Any]) -> Any:
    """Call one of LLVM's functions, or of the C library's."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, signature, name), arguments)
