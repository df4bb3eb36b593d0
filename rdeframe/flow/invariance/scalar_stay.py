"""Where one stay carries one scalar state, in closed form and in plain floats.

Let y' = f(y) = a + by + cy². With the equilibria p and q, f'(p) = −κ ≤ 0, E = e^(−κt) and g = (1 − E)/κ,

    y(t) = p + (y − p) E/D = q + (y − q)/D = y + f(y) g/D,    D = E − c (y − q) g.

Without equilibria, y(t) is a Möbius map of y with the entries cos ωt and sin ωt, where 4ω² = 4ac − b².
"""

import math

from rdeframe.flow.scalar import ScalarEquation

# Guards. With coefficients within MODERATE of one, nothing below overflows.
MODERATE = 1e40
_FAR, _LONG, _LARGEST_POWER = 1e100, 1e100, 400.0


class ScalarStay:
    """The flow of an equation with moderate coefficients."""

    def __init__(self, equation: ScalarEquation) -> None:
        self.a, self.b, self.c = float(equation.constant), float(equation.linear), float(equation.quadratic)
        self._rests = [float(rest) for rest in equation.equilibria][:: -1 if self.c < 0 else 1]
        self._rate = math.sqrt(abs(equation.discriminant))

    def __call__(self, y: float, time: float) -> float:
        """y after this time; ±inf if it meets a pole on that side. Both arguments may be infinite."""
        if not self.c:
            return y if math.isinf(y) else self._linear(y, time)
        y = min(max(y, -_FAR), _FAR)
        return self._anchored(y, min(time, _LONG)) if self._rests else self._turned(y, time)

    def _linear(self, y: float, time: float) -> float:
        if not self.b:
            return y + self.a * time if self.a else y
        rest, power = self._rests[0], self.b * time
        if abs(power) < 1 or y == rest:
            return y + (y - rest) * math.expm1(min(power, 1.0))
        return rest + (y - rest) * (math.exp(power) if power < _LARGEST_POWER else math.inf)

    def _anchored(self, y: float, time: float) -> float:
        (p, q), rate = self._rests, self._rate
        if y == q:
            return y
        decay, g = math.exp(-rate * time), -math.expm1(-rate * time) / rate if rate else time
        if (scale := decay - self.c * (y - q) * g) <= 0:
            return math.copysign(math.inf, self.c)
        forms = (p, (y - p) * decay / scale), (q, (y - q) / scale), (y, (y - p) * (self.c * (y - q) * g / scale))
        return sum(min(forms, key=lambda terms: abs(terms[0]) + abs(terms[1])))  # It cancels least.

    def _turned(self, y: float, time: float) -> float:
        angle = self._rate * time / 2
        if angle < math.pi:
            cosine, sine = math.cos(angle), 2 * math.sin(angle) / self._rate
            if (scale := cosine - sine * (self.b / 2 + self.c * y)) > 0:
                return (cosine * y + sine * (self.a + self.b * y / 2)) / scale
        return math.copysign(math.inf, self.c)
