"""Complex numbers for kernels, made of any kind of real number."""

from collections.abc import Sequence
from typing import Generic, Self

from llvmlite import ir

from dagc.native.vectors import N, Number, Vector


class Complex(Number, Generic[N]):
    """The real part, and then the imaginary, as NumPy stores them."""

    def __init__(self, real: N, imag: N) -> None:
        self.real, self.imag = real, imag

    @property
    def words(self) -> tuple[ir.Value, ...]:
        return self.real.words + self.imag.words

    def of(self, words: Sequence[ir.Value]) -> Self:
        half = len(words) // 2
        return type(self)(self.real.of(words[:half]), self.imag.of(words[half:]))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.real + other.real, self.imag + other.imag)

    def __neg__(self) -> Self:
        return type(self)(-self.real, -self.imag)

    def __mul__(self, other: Self) -> Self:
        a, b = self, other
        return type(self)((-a.imag).mul_add(b.imag, a.real * b.real), a.imag.mul_add(b.real, a.real * b.imag))

    def mul_add(self, factor: Self, addend: Self) -> Self:
        a, b = self, factor
        return type(self)(
            (-a.imag).mul_add(b.imag, a.real.mul_add(b.real, addend.real)),
            a.imag.mul_add(b.real, a.real.mul_add(b.imag, addend.imag)),
        )

    def times_real(self, factor: Vector, addend: Self | None = None) -> Self:
        real, imag = (None, None) if addend is None else (addend.real, addend.imag)
        return type(self)(self.real.times_real(factor, real), self.imag.times_real(factor, imag))

    def conjugate(self) -> Self:
        return type(self)(self.real, -self.imag)

    def reciprocal(self) -> Self:
        """Scaled first, so that no square overflows."""
        size = self.magnitude()
        power = 1 / size.power_of_two_between(size)
        near_one = self.scaled(power)
        inverse = near_one.real.mul_add(near_one.real, near_one.imag * near_one.imag).reciprocal()
        return type(self)(near_one.real * inverse, -near_one.imag * inverse).scaled(power)

    def widened(self, plain: Number) -> Self:
        if isinstance(plain, Complex):
            return type(self)(self.real.widened(plain.real), self.imag.widened(plain.imag))
        return type(self)(self.real.widened(plain), self.imag.constant(0))

    def rounded(self) -> "Complex[Vector]":
        return Complex(self.real.leading(), self.imag.leading())

    def leading(self) -> Vector:
        return self.real.leading()

    def magnitude(self) -> Vector:
        return self.real.magnitude().at_least(self.imag.magnitude())
