"""The dated scheme's move on even steps and with its weights off. It is biased, and shows what the weights buy."""

from dataclasses import dataclass, replace

from pricing.kernels.functions import floor
from pricing.kernels.memory import locate
from pricing.methods.poisson import Poisson, dated_programs
from pricing.methods.scheme.pooled import PooledProgram
from pricing.methods.scheme.step import Operator
from pricing.methods.scheme.walk import PoissonGap, Walk


@dataclass(frozen=True)
class _EvenWalk(Walk):
    def cross(self, span, state, increment, streams, operators, carry, *steer):
        def discount(operators, transit):
            first, *others = operators.price
            return operators._replace(price=[Operator(first.a0 * transit.move.discount, first.a1, first.a2), *others])

        within = _WithinSegment(*vars(self).values(), span[0] + span[1])
        return Walk.cross(within, span, state, increment, streams, operators, discount, *steer)


@dataclass(frozen=True)
class _WithinSegment(Walk):
    end: object

    def gap(self, times, count, time):
        """The nearest to the mean gap that divides what is left. The last overshoots, and so ends the segment."""
        cell = locate(self.cells, time)
        steps = floor((self.end - time) / self.mean_gaps[cell] + 0.5)
        return PoissonGap((self.end - time) / (steps + 1e-9) * (1 + 1e-6), 0.0, cell)


class Unweighted(Poisson):
    def programs(self, valuation, greeks, discretisation):
        ((program, columns),) = dated_programs(valuation, greeks, discretisation)
        dated = program.dated if isinstance(program, PooledProgram) else program
        dated = replace(dated, legs=replace(dated.legs, scheme=_EvenWalk(*vars(dated.legs.scheme).values())))
        return [(PooledProgram(dated) if isinstance(program, PooledProgram) else dated, columns)]


def unweighted(problem):
    return replace(problem, method=Unweighted("poisson", unbiased=False))
