"""The kernels that look for good starts: coordinate ascent with jumps, from many seeds, in one process.

The paper's best response linearises the others' rates, so it never sees that switching a user on or off pays although
a small move does not. Here one user moves at a time, to the best of three powers by the exact objective: its best
response, its lower bound, and what it would send if it harmed nobody.

``reach[k, j]`` is the gain from user k to receiver j. `users` and `state` have a column for each user, and the rows
named below. Work is counted in visits to a receiver.
"""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel

#: `POWER` and `INTERFERENCE` are those of the point to beat. `alone` fills in the last two.
GAIN, PHI, NOISE, INTERFERENCE, LOW, HIGH, POWER, SOLO, MERIT = range(9)
#: The powers, and each receiver's signal, and all else that it hears.
_P, _SIGNAL, _HEARD = range(3)
#: The work of weighing one user's move, beside its visits.
_WEIGHING = 40
#: An ascent ends with a sweep that gains less than this share. A move or a point must gain `_TIE` to count as better.
_SETTLED, _TIE = 1e-4, 1e-9
#: The same for the best point's last ascent: about the least gain that rounding does not hide.
_POLISHED = 1e-15
#: Points with the same users switched on are taken for one, if their values differ by less than this share.
_ALIKE = 5e-3


@kernel
def response(gain: float, phi: float, interference: float, cost: float, low: float, high: float) -> float:
    """The power that maximises a user's own rate less `cost` times that power."""
    if cost * interference >= gain:
        return low
    if cost <= 0:
        return high
    h, b = gain / (cost * interference) - 1, 2 * phi + gain
    return min(max(2 * interference * h / (b + np.sqrt(b * b + 4 * phi * (phi + gain) * h)), low), high)


@kernel
def alone(users: Array, circuit_power: float) -> None:
    """Each user's best power if it heard nobody, and about the efficiency that its rate alone then gives."""
    spent = circuit_power
    for k in range(users.shape[1]):
        spent += users[LOW, k]
    for k in range(users.shape[1]):
        gain, phi, noise = users[GAIN, k], users[PHI, k], users[NOISE, k]
        low, high = users[LOW, k], users[HIGH, k]
        power, ratio = min(max(spent, low), high), 0.0
        for _ in range(30):
            ratio = np.log1p(gain * power / (noise + phi * power)) / (spent + (power - low))
            following = response(gain, phi, noise, ratio, low, high)
            if abs(following - power) <= 0.05 * power:
                break
            power = following
        users[SOLO, k], users[MERIT, k] = power, ratio


@kernel
def _listen(reach: Array, users: Array, state: Array, senders: Array) -> int:
    """Work out `state` from its powers, and list the users who send. Returns their number."""
    size, count = len(reach), 0
    for j in range(size):
        state[_SIGNAL, j] = users[GAIN, j] * state[_P, j]
        state[_HEARD, j] = users[NOISE, j] + users[PHI, j] * state[_P, j]
    for k in range(size):
        power = state[_P, k]
        if power > 0:
            senders[count] = k
            count += 1
            for j in range(size):
                state[_HEARD, j] += reach[k, j] * power
    return count


@kernel
def _slope(reach: Array, state: Array, senders: Array, count: int, k: int) -> float:
    """The derivative of the others' rates in user k's power."""
    slope = 0.0
    for i in range(count):
        j = senders[i]
        slope -= reach[k, j] * state[_SIGNAL, j] / (state[_HEARD, j] * (state[_HEARD, j] + state[_SIGNAL, j]))
    return slope


@kernel
def _others_gain(reach: Array, users: Array, state: Array, senders: Array, count: int, k: int, move: float) -> float:
    """The change in the others' rates if user k's power moves: one logarithm of a product of factors near 1."""
    product, total = 1.0, 0.0
    for i in range(count):
        j = senders[i]
        heard, signal = state[_HEARD, j], state[_SIGNAL, j]
        more = max(reach[k, j] * move, users[NOISE, j] - heard)
        excess = -signal * more / (max(heard + more, users[NOISE, j]) * (heard + signal))
        product *= 1 + excess
        total += excess
    return total if abs(total) < 1e-5 else np.log(min(max(product, 1e-300), 1e300))


@kernel
def _sweep(
    reach: Array,
    users: Array,
    state: Array,
    senders: Array,
    order: Array,
    rest: tuple[float, float],
    held: tuple[int, int],
    least: float,
) -> tuple[float, float, int]:
    """Let each user but those `held` move once, if that gains the share `least`.

    Returns the efficiency before and after, and the work.
    """
    size, count = len(reach), _listen(reach, users, state, senders)
    (rate, total), work = rest, size * (count // 4 + 2) + _WEIGHING * count // 4
    for i in range(count):
        j = senders[i]
        rate += np.log1p(state[_SIGNAL, j] / state[_HEARD, j])
        total += state[_P, j]
    before = rate / total
    for k in order:
        gain, phi, low, high, now = users[GAIN, k], users[PHI, k], users[LOW, k], users[HIGH, k], state[_P, k]
        interference = max(state[_HEARD, k] - phi * now, users[NOISE, k])
        cost = max(rate, 0.0) / total
        selfish = response(gain, phi, interference, cost, low, high)
        work += _WEIGHING // 4
        if k in held or selfish == now == low:
            continue
        polite = response(gain, phi, interference, cost - _slope(reach, state, senders, count, k), low, high)
        own, best, most, gained = np.log1p(gain * now / (interference + phi * now)), now, least * abs(rate), 0.0
        work += _WEIGHING + count
        for trial in range(3):
            power = polite if trial == 0 else low if trial == 1 else selfish
            if power == now or (trial and power == polite) or (trial == 2 and power <= now):
                continue
            change = np.log1p(gain * power / (interference + phi * power)) - own
            change += _others_gain(reach, users, state, senders, count, k, power - now)
            work += _WEIGHING + count
            if change - cost * (power - now) > most:
                best, most, gained = power, change - cost * (power - now), change
        if best != now:
            rate, total = rate + gained, max(total + (best - now), rest[1] + best)
            for j in range(size):
                state[_HEARD, j] = max(state[_HEARD, j] + reach[k, j] * (best - now), users[NOISE, j])
            state[_P, k], state[_SIGNAL, k], state[_HEARD, k] = best, gain * best, interference + phi * best
            if now == 0:
                senders[count] = k
                count += 1
            work += size // 2
    return before, rate / total, work


@kernel
def _keep(users: Array, p: Array, value: float, points: Array, values: Array) -> None:
    """Put p in its place among the best `points`, unless a like one is as good."""
    place = len(values) - 1
    for i in range(len(values)):
        alike = abs(values[i] - value) <= _ALIKE * value
        for k in range(len(p) if alike else 0):
            alike &= (p[k] > users[LOW, k]) == (points[i, k] > users[LOW, k])
        if alike:
            place = i
            break
    if value <= values[place] * (1 + _TIE):
        return
    while place and value > values[place - 1] * (1 + _TIE):
        values[place] = values[place - 1]
        for k in range(len(p)):
            points[place, k] = points[place - 1, k]
        place -= 1
    values[place] = value
    for k in range(len(p)):
        points[place, k] = p[k]


@kernel
def search(
    reach: Array,
    users: Array,
    rest: tuple[float, float],
    order: Array,
    budget: int,
    state: Array,
    senders: Array,
    points: Array,
    values: Array,
) -> None:
    """Fill `points` and `values`, which come as zeros, with the best ends of as many ascents as `budget` pays for.

    `rest` is the rate and the power that do not depend on these users. After the point to beat, two kinds of seed take
    turns, for the users in `order`: each user alone, and then each pair; and the best point so far with one user
    switched on or off. Those users are held for the first sweep, so that the others give way.
    """
    size, lone, switched, fruitless = len(reach), 0, 0, 0
    first, second = 0, 1  # the next pair
    for seed in range(budget):
        held, best = (-1, -1), values[0]
        if seed == 0:
            for k in range(size):
                state[_P, k] = users[POWER, k]
        elif (lone < size or second < size) and (seed % 3 or fruitless >= size):
            if lone < size:
                held, lone = (order[lone], -1), lone + 1
            else:
                held = (order[first], order[second])
                first, second = (first + 1, second) if first + 1 < second else (0, second + 1)
            for k in range(size):
                state[_P, k] = users[SOLO, k] if k in held else users[LOW, k]
        elif fruitless < size:
            user = order[switched % size]
            held, switched, fruitless = (user, -1), switched + 1, fruitless + 1
            for k in range(size):
                state[_P, k] = points[0, k] if best > 0 else users[POWER, k]
            state[_P, user] = users[LOW, user] if state[_P, user] > users[LOW, user] else users[SOLO, user]
        else:
            return
        for _ in range(50):
            before, value, work = _sweep(reach, users, state, senders, order, rest, held, _TIE)
            budget -= work
            if budget <= 0 or (held[0] < 0 and value - before <= _SETTLED * abs(value)):
                break
            held = (-1, -1)
        _keep(users, state[_P], value, points, values)
        if values[0] > best * (1 + _SETTLED):
            fruitless = 0
        if budget <= 0:
            return


@kernel
def polish(
    reach: Array, users: Array, rest: tuple[float, float], order: Array, budget: int, state: Array, senders: Array
) -> None:
    """Go on with the ascent from the powers in the first row of `state`, until it or `budget` ends.

    On a narrow ridge the method needs hundreds of iterations for what is left, and a sweep costs far less than one.
    """
    while budget > 0:
        before, value, work = _sweep(reach, users, state, senders, order, rest, (-1, -1), _POLISHED)
        if value - before <= _POLISHED * abs(value):
            return
        budget -= work
