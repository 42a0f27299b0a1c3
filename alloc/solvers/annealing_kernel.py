"""The moves of the simulated annealing, compiled with numba.

A move proposes a span for one radio, assigns it, trims the spans that collide with it, and lets the APs that
it affected expand into free bins. The Metropolis criterion then accepts or undoes it. Every state is legal.

All compiled code is in this one file, because `machine_code` compiles again only when this file or
`annealing_state` changes.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from alloc.solvers.annealing_state import (
    ACCEPTED,
    BEST,
    CHANGED,
    TRIAL,
    UNSAVED,
    WORDS_PER_FIELD,
    AnnealingState,
)
from wscore.arrays import Ints

Function = TypeVar("Function", bound=Callable[..., Any])

# The kinds of proposal, in percent. The rest are random spans. The search is not sensitive to these shares.
_RESIZE, _FROM_NEIGHBOUR, _RESTORE = 40, 25, 10
# Nothing here allocates memory, so reference counting is off: it would cost more than the work itself.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _inlined(function: Function) -> Function:
    """Compile a function that only compiled code calls. Without a Python wrapper it compiles faster."""
    return register_jitable(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def compile_moves(example: AnnealingState) -> Any:
    """Compile `run_moves` as a C function, whose first argument is the `address_table` of such a state."""
    state_type = numba.typeof(example)  # type: ignore[no-untyped-call]

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        fields = []
        for position, kind in enumerate(state_type):
            offsets = range(WORDS_PER_FIELD * position, WORDS_PER_FIELD * (position + 1))
            indices = [context.get_constant(numba.int64, offset) for offset in offsets]
            words = [builder.load(builder.gep(arguments[0], [index])) for index in indices]
            fields.append(_field_from_words(context, builder, kind, words))
        return context.make_tuple(builder, state_type, fields)

    read_state: Any = intrinsic(lambda _, table: (state_type(table), generate))

    def entry(table: Any, first_move: int, moves: int, temperature: float, recovery: float) -> None:
        run_moves(read_state(table), first_move, moves, temperature, recovery)

    signature = "void(CPointer(int64), int64, int64, float64, float64)"
    options: dict[str, Any] = _OPTIONS | {"no_cfunc_wrapper": False}
    return numba.cfunc(signature, **options)(entry)


def _field_from_words(context: Any, builder: Any, kind: Any, words: list[Any]) -> Any:
    """Generate the code that turns one row of an `address_table` into a value of numba's type `kind`."""
    if isinstance(kind, numba.types.Float):
        return builder.bitcast(words[0], context.get_value_type(kind))
    if not isinstance(kind, numba.types.Array):
        return context.cast(builder, words[0], numba.int64, kind)
    array, shape = context.make_array(kind)(context, builder), words[1 : 1 + kind.ndim]
    strides = [context.get_constant(numba.int64, 8)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(words[0], array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None)
    return array._getvalue()


@_inlined
def run_moves(s: AnnealingState, first_move: int, moves: int, temperature: float, recovery: float) -> None:
    """Make `moves` moves at one temperature T. A `first_move` of 0 first starts anew from the spans in TRIAL.

    A move is accepted if its change in value is at least T·ln(u), with u uniform in (0, 1] (Metropolis).
    `recovery` is the most that more distant APs are expected to gain from the bins that a move releases. They
    are not tried if the move is short of acceptance by more than that.
    """
    if first_move == 0:
        _initialise(s)
    for move in range(first_move, first_move + moves):
        ap = s.ap_order[move % s.ap_order.shape[0]]
        slot = 2 * _random_below(s.random, s.radios[ap])
        start, stop = _propose(s, ap, slot)
        if not stop:
            continue
        _assign_and_trim(s, ap, slot, start, stop)
        min_change = temperature * math.log((1 + _random_below(s.random, 1 << 30)) / (1 << 30))
        change = _expand_changed(s, ap, slot, min_change - recovery)
        if change < min_change:
            _copy_listed(s, CHANGED, ACCEPTED, TRIAL)
        else:
            _accept(s, change)


@_inlined
def _initialise(s: AnnealingState) -> None:
    """Compute the masks and values of the spans in TRIAL, and copy them to ACCEPTED and BEST."""
    s.totals[ACCEPTED], s.totals[BEST] = 0.0, -1.0
    total = 0.0
    for ap in range(s.radios.shape[0]):
        for slot in range(0, 2 * s.radios[ap], 2):
            _set_span(s, ap, slot, s.rows[TRIAL, ap, slot], s.rows[TRIAL, ap, slot + 1])
        s.values[TRIAL, ap] = _ap_value(s, ap)
        total += s.values[TRIAL, ap]
    _accept(s, total)


@_inlined
def _accept(s: AnnealingState, change: float) -> None:
    """Copy TRIAL to ACCEPTED, and to BEST if its total is the highest so far."""
    s.totals[ACCEPTED] += change
    for index in range(s.lists[CHANGED, 0]):
        _add_to_list(s, UNSAVED, s.lists[CHANGED, index + 1])
    _copy_listed(s, CHANGED, TRIAL, ACCEPTED)
    if s.totals[ACCEPTED] > s.totals[BEST]:
        s.totals[BEST] = s.totals[ACCEPTED]
        _copy_listed(s, UNSAVED, ACCEPTED, BEST)


@_inlined
def _propose(s: AnnealingState, ap: int, slot: int) -> tuple[int, int]:
    """Return the start and stop of a new span for one radio, ignoring all others. A stop of 0 means none.

    It is the radio's own span resized, all or part of a neighbour's, a running span, or a random one.
    """
    start, stop = s.rows[TRIAL, ap, slot], s.rows[TRIAL, ap, slot + 1]
    kind = _random_below(s.random, 100)
    degree = s.offsets[ap + 1] - s.offsets[ap]
    inside = start  # A bin of the whitespace that the span is then clipped to.
    if kind < _RESIZE and stop:
        # Either edge moves, or both. Half of the time the shift is one bin.
        shift = 1 + _random_below(s.random, 1 + _random_below(s.random, 2) * (stop - start))
        way = _random_below(s.random, 10)
        shift *= (way & 1) * 2 - 1
        start += shift * (way < 6)
        stop += shift * (way > 3)
    elif kind < _RESIZE + _FROM_NEIGHBOUR and degree:
        other = s.neighbour[s.offsets[ap] + _random_below(s.random, degree)]
        other_slot = 2 * _random_below(s.random, s.radios[other])
        start, stop = s.rows[TRIAL, other, other_slot], s.rows[TRIAL, other, other_slot + 1]
        inside = start
        part = _random_below(s.random, 6)
        if stop and part == 0:
            stop = start + s.min_bins
        elif stop and part == 1:
            start = stop - s.min_bins
    elif kind >= 100 - _RESTORE and s.keep_bonus > 0:
        running_slot = 2 * _random_below(s.random, s.radios[ap])
        start, stop = s.running[ap, running_slot], s.running[ap, running_slot + 1]
        inside = start
    else:
        start, stop = _random_span(s, ap)
        inside = start
    space = s.whitespace_of[inside]
    first, end = s.first_bin[space], s.first_bin[space] + s.bin_count[space]
    start = start if start > first else first
    stop = stop if stop < end else end
    stop = stop if stop - start < s.max_bins[ap] else start + s.max_bins[ap]
    unchanged = start == s.rows[TRIAL, ap, slot] and stop == s.rows[TRIAL, ap, slot + 1]
    if stop - start < s.min_bins or unchanged:
        return start, 0
    for word in range(start >> 6, (stop >> 6) + 1):
        if _mask_word(word, start, stop) & ~s.useful_masks[ap, word]:
            return start, 0
    return start, stop


@_inlined
def _random_span(s: AnnealingState, ap: int) -> tuple[int, int]:
    """Return a random span. Most are aligned to an edge or the minimum width, to leave usable gaps."""
    space = _random_below(s.random, s.bin_count.shape[0])
    bin_count = s.bin_count[space]
    widest = bin_count if bin_count < s.max_bins[ap] else s.max_bins[ap]
    width = s.min_bins + _random_below(s.random, widest - s.min_bins + 1)
    if _random_below(s.random, 2):
        width -= width % s.min_bins
    start = _random_below(s.random, bin_count - width + 1)
    alignment = _random_below(s.random, 8)
    if alignment < 4:
        start = (bin_count - width) * (alignment & 1)
    elif alignment < 6:
        start -= start % s.min_bins
    return s.first_bin[space] + start, s.first_bin[space] + start + width


@_inlined
def _assign_and_trim(s: AnnealingState, ap: int, slot: int, start: int, stop: int) -> None:
    """Give a radio a span, and trim the AP's other radios (ACI) and its neighbours (CCI) to make it legal."""
    _set_span(s, ap, slot, 0, 0)
    _trim(s, ap, s.guard_start[start], s.guard_stop[stop])
    _set_span(s, ap, slot, start, stop)
    for edge in range(s.offsets[ap], s.offsets[ap + 1]):
        if s.pattern_masks[s.pattern[edge], start >> 6] >> (start & 63) & 1:
            _trim(s, s.neighbour[edge], start, stop)


@_inlined
def _trim(s: AnnealingState, ap: int, low: int, high: int) -> None:
    """Take the bins from `low` to `high` − 1 from an AP. Each span keeps its wider remainder, if legal."""
    for slot in range(0, 2 * s.radios[ap], 2):
        start, stop = s.rows[TRIAL, ap, slot], s.rows[TRIAL, ap, slot + 1]
        if start < high and low < stop:
            if low - start > stop - high:
                stop = low
            else:
                start = high
            if stop - start < s.min_bins:
                start = stop = 0
            _set_span(s, ap, slot, start, stop)


@_inlined
def _expand_changed(s: AnnealingState, ap: int, slot: int, min_change: float) -> float:
    """Expand the trimmed APs, then `ap` apart from its radio `slot`, and return the change in total value.

    If that change is above `min_change`, neighbours that can use the released bins expand too.
    """
    direct_count = s.lists[CHANGED, 0]
    change, position = 0.0, 1
    while position <= s.lists[CHANGED, 0]:
        # `ap` is first on the list, but takes its turn after the APs that it trimmed.
        other = ap if position == direct_count else s.lists[CHANGED, position + (position < direct_count)]
        _expand_ap(s, other, slot if other == ap else -1)
        s.values[TRIAL, other] = _ap_value(s, other)
        change += s.values[TRIAL, other] - s.values[ACCEPTED, other]
        if position == direct_count and change > min_change:
            for index in range(direct_count):
                _list_unblocked_neighbours(s, s.lists[CHANGED, index + 1])
        position += 1
    return change


@_inlined
def _expand_ap(s: AnnealingState, ap: int, fixed_slot: int) -> None:
    """Move each radio of an AP to its best free span, except `fixed_slot` and any that earn the bonus."""
    unused = 0
    for word in range(s.ap_free.shape[0]):
        column, blocked = s.mask_column + word, 0
        for edge in range(s.offsets[ap], s.offsets[ap + 1]):
            blocked |= s.rows[TRIAL, s.neighbour[edge], column] & s.pattern_masks[s.pattern[edge], word]
        s.ap_free[word] = s.useful_masks[ap, word] & ~blocked
        unused |= s.ap_free[word] & ~s.rows[TRIAL, ap, column]
    if unused:
        # Idle radios go first, so that a free span adds to what the AP has instead of replacing it.
        for busy in range(2):
            for slot in range(0, 2 * s.radios[ap], 2):
                in_turn = (s.rows[TRIAL, ap, slot + 1] > 0) == busy
                if in_turn and slot != fixed_slot and not _earns_bonus(s, ap, slot):
                    _expand_radio(s, ap, slot)


@_inlined
def _expand_radio(s: AnnealingState, ap: int, slot: int) -> None:
    """Move one radio to the span in `ap_free` with the highest useful rate, if that is above its own."""
    unmet_mbps = math.inf if s.is_pf else s.demand_mbps[ap]
    for word in range(s.ap_free.shape[0]):
        s.radio_free[word] = s.ap_free[word]
    for other in range(0, 2 * s.radios[ap], 2):
        start, stop = s.rows[TRIAL, ap, other], s.rows[TRIAL, ap, other + 1]
        if other != slot and start < stop:
            unmet_mbps -= _radio_mbps(s, ap, other)
            for word in range(s.ap_free.shape[0]):
                s.radio_free[word] &= ~_mask_word(word, s.guard_start[start], s.guard_stop[stop])
    best_mbps = _radio_mbps(s, ap, slot)
    best_start = best_stop = 0
    start = _next_bin(s.radio_free, best_stop, 0)
    while start >= 0 and best_mbps < unmet_mbps:
        stop = _next_bin(s.radio_free, start, -1)
        if stop - start >= s.min_bins:
            bin_mbps = s.bin_mbps[ap, s.whitespace_of[start]]
            width = stop - start if stop - start < s.max_bins[ap] else s.max_bins[ap]
            if width * bin_mbps > unmet_mbps:
                width = math.ceil(unmet_mbps / bin_mbps)
                width = width if width > s.min_bins else s.min_bins
            if width * bin_mbps > best_mbps:
                best_mbps = width * bin_mbps
                best_start = start + _random_below(s.random, 2) * (stop - start - width)
                best_stop = best_start + width
        start = _next_bin(s.radio_free, stop, 0)
    if best_stop:
        _set_span(s, ap, slot, best_start, best_stop)


@_inlined
def _list_unblocked_neighbours(s: AnnealingState, ap: int) -> None:
    """Add to CHANGED each neighbour that could use a bin which `ap` has released."""
    for word in range(s.ap_free.shape[0]):
        column = s.mask_column + word
        released = s.rows[ACCEPTED, ap, column] & ~s.rows[TRIAL, ap, column]
        if released:
            for edge in range(s.offsets[ap], s.offsets[ap + 1]):
                other = s.neighbour[edge]
                free = released & s.pattern_masks[s.pattern[edge], word] & s.useful_masks[other, word]
                far = s.offsets[other]
                while free and far < s.offsets[other + 1]:
                    free &= ~(s.rows[TRIAL, s.neighbour[far], column] & s.pattern_masks[s.pattern[far], word])
                    far += 1
                if free:
                    _add_to_list(s, CHANGED, other)


@_inlined
def _set_span(s: AnnealingState, ap: int, slot: int, start: int, stop: int) -> None:
    """Set one radio's span in TRIAL, update the AP's mask, and list the AP as CHANGED."""
    _add_to_list(s, CHANGED, ap)
    old_start, old_stop = s.rows[TRIAL, ap, slot], s.rows[TRIAL, ap, slot + 1]
    s.rows[TRIAL, ap, slot], s.rows[TRIAL, ap, slot + 1] = start, stop
    for word in range(s.ap_free.shape[0]):
        kept = s.rows[TRIAL, ap, s.mask_column + word] & ~_mask_word(word, old_start, old_stop)
        s.rows[TRIAL, ap, s.mask_column + word] = kept | _mask_word(word, start, stop)


@_inlined
def _ap_value(s: AnnealingState, ap: int) -> float:
    """Return an AP's utility in TRIAL (Eq. 12 or Eq. 13), plus its bonuses."""
    rate_mbps = bonus = 0.0
    for slot in range(0, 2 * s.radios[ap], 2):
        rate_mbps += _radio_mbps(s, ap, slot)
        bonus += s.keep_bonus * _earns_bonus(s, ap, slot)
    bonus += s.served_bonus * (rate_mbps > 0)
    demand_mbps: float = s.demand_mbps[ap]
    if s.is_pf:
        return bonus + demand_mbps * math.log1p(rate_mbps)
    return bonus + (rate_mbps if rate_mbps < demand_mbps else demand_mbps)


@_inlined
def _radio_mbps(s: AnnealingState, ap: int, slot: int) -> float:
    start = s.rows[TRIAL, ap, slot]
    rate_mbps: float = s.bin_mbps[ap, s.whitespace_of[start]] * (s.rows[TRIAL, ap, slot + 1] - start)
    return rate_mbps


@_inlined
def _earns_bonus(s: AnnealingState, ap: int, slot: int) -> bool:
    """Return whether a radio is on one of its AP's running spans."""
    start, stop = s.rows[TRIAL, ap, slot], s.rows[TRIAL, ap, slot + 1]
    if s.keep_bonus > 0 and stop:
        for other in range(0, 2 * s.radios[ap], 2):
            if s.running[ap, other] == start and s.running[ap, other + 1] == stop:
                return True
    return False


@_inlined
def _add_to_list(s: AnnealingState, which: int, ap: int) -> None:
    if not s.listed[which, ap]:
        s.listed[which, ap] = 1
        s.lists[which, 0] += 1
        s.lists[which, s.lists[which, 0]] = ap


@_inlined
def _copy_listed(s: AnnealingState, which: int, source: int, target: int) -> None:
    """Copy the rows and values of the APs on a list from one copy to another, and empty the list."""
    for position in range(s.lists[which, 0]):
        ap = s.lists[which, position + 1]
        s.listed[which, ap] = 0
        s.values[target, ap] = s.values[source, ap]
        for column in range(s.rows.shape[2]):
            s.rows[target, ap, column] = s.rows[source, ap, column]
    s.lists[which, 0] = 0


@_inlined
def _mask_word(word: int, start: int, stop: int) -> int:
    """Return word number `word` of the mask of the bins from `start` to `stop` − 1."""
    low, high = start - 64 * word, stop - 64 * word
    if high <= 0 or low >= 64:
        return 0
    return (-1 << low if low > 0 else -1) & (~(-1 << high) if high < 64 else -1)


@_inlined
def _next_bin(mask: Ints, first: int, invert: int) -> int:
    """Return the first bin from `first` on that is in the mask (`invert` 0) or not in it (−1), or else −1."""
    word = first >> 6
    bits = (mask[word] ^ invert) & (-1 << (first & 63))
    while bits == 0:
        word += 1
        if word == mask.shape[0]:
            return -1
        bits = mask[word] ^ invert
    return 64 * word + _trailing_zeros(bits)


def _count_trailing_zeros(_: Any, word: Any) -> Any:
    """Define for numba LLVM's instruction that counts the zero bits below a word's lowest one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

    return numba.int64(numba.int64), generate


_trailing_zeros = cast(Callable[[int], int], intrinsic(_count_trailing_zeros))


@_inlined
def _random_below(state: NDArray[np.uint64], count: int) -> int:
    """Return a random integer under `count`, from the top 31 bits of Knuth's MMIX congruential generator."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int(np.int64(state[0] >> np.uint64(33)) * count) >> 31
