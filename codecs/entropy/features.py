"""What 32 SIMD lanes remember of the symbols before, and the context that they make of it.

A *feature* is one byte about a symbol's surroundings. The first `OWN_FEATURES` come from the lane's
history. The others are *planes*: bytes that both sides know beforehand. In the first plane, 0 starts a
new read, and the lane forgets. A `Grid` sorts each feature's values into a few classes, and numbers
the *cells* that the classes make together.
"""

from typing import NamedTuple

from fqfs.jit import I32, U8, inline
from fqfs.jit.memory import translate
from fqfs.jit.vector import Vector, as8, as16, equal, load, maximum, minimum, splat, where

LEVELS = 128  # symbols, and so the first three features, stay below this
TOP = 63  # the other features stay at or below this
_SYMBOL_FEATURES = 3
OWN_FEATURES = 8
MAX_PLANES = 5
FEATURES = OWN_FEATURES + MAX_PLANES
_FRACTION = 8  # bits after the point, in a mean
_FIRST_MEAN = 48 << _FRACTION
_FAST_RATE, _VARIATION_RATE, _SLOW_RATE = 2, 3, 4  # a mean moves 2 ** -rate of the way to each new value


class History(NamedTuple):
    last: Vector
    second: Vector
    third: Vector
    level: Vector  # of the last symbol
    fast_mean: Vector  # these three are levels with 8 fraction bits
    slow_mean: Vector
    variation: Vector
    changes: Vector
    run: Vector


class Grid(NamedTuple):
    classes: U8  # LEVELS entries a feature
    strides: I32  # a feature's step in the cell number, or 0 if it is unused


class Symbols(NamedTuple):
    kinds: int
    levels: U8


@inline
def new_history() -> History:
    zero, mean = as8(splat(0)), as16(splat(_FIRST_MEAN))
    return History(zero, zero, zero, zero, mean, mean, as16(zero), zero, zero)


@inline
def forget(past: History, position: Vector) -> History:
    """Start afresh in the lanes whose position is 0."""
    goes_on = position > 0
    return History(
        where(goes_on, past.last, 0),
        where(goes_on, past.second, 0),
        where(goes_on, past.third, 0),
        where(goes_on, past.level, 0),
        where(goes_on, past.fast_mean, _FIRST_MEAN),
        where(goes_on, past.slow_mean, _FIRST_MEAN),
        where(goes_on, past.variation, 0),
        where(goes_on, past.changes, 0),
        where(goes_on, past.run, 0),
    )


@inline
def _moved(mean: Vector, value: Vector, rate: int) -> Vector:
    """Return an exponential moving average after one more value."""
    return mean - (mean >> rate) + (as16(value) << (_FRACTION - rate))


@inline
def remember(past: History, symbol: Vector, symbols: Symbols) -> History:
    """Return each lane's history once `symbol` has followed."""
    level, repeats = translate(symbols.levels, 0, symbols.kinds, symbol), equal(symbol, past.last)
    jump = maximum(level, past.level) - minimum(level, past.level)
    return History(
        symbol,
        past.last,
        past.second,
        level,
        _moved(past.fast_mean, level, _FAST_RATE),
        _moved(past.slow_mean, level, _SLOW_RATE),
        _moved(past.variation, minimum(jump + jump, TOP), _VARIATION_RATE),
        where(repeats, past.changes, minimum(past.changes + 1, TOP)),
        where(repeats, minimum(past.run + 1, TOP), 0),
    )


@inline
def own_features(past: History) -> tuple[Vector, ...]:
    return (
        past.last,
        past.second,
        maximum(past.second, past.third),
        as8(past.fast_mean >> _FRACTION),
        as8(past.slow_mean >> _FRACTION),
        as8(past.variation >> _FRACTION),
        past.changes,
        past.run,
    )


@inline
def _step(cell: Vector, grid: Grid, feature: int, value: Vector, kinds: int) -> Vector:
    """Return the cells, moved along one feature of the grid to the class of `value`."""
    if grid.strides[feature] == 0:
        return cell
    classes = translate(
        grid.classes[feature * LEVELS :], 0, kinds if feature < _SYMBOL_FEATURES else TOP + 1, value
    )
    return cell + as16(classes) * int(grid.strides[feature])


@inline
def cell_of(past: History, grid: Grid, kinds: int, planes: U8, at: int, plane_size: int) -> Vector:
    """Return each lane's cell, 16 bits wide. A plane that the grid does not use may be missing."""
    cell, own = as16(splat(0)), own_features(past)
    for plane in range(MAX_PLANES):
        if grid.strides[OWN_FEATURES + plane]:
            cell = _step(cell, grid, OWN_FEATURES + plane, load(planes, plane * plane_size + at), kinds)
    for feature in range(OWN_FEATURES):
        cell = _step(cell, grid, feature, own[feature], kinds)
    return cell
