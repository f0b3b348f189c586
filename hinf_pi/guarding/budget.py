"""The accounts of the linear guard: settle each budget, then hold a command to it.

`hinf_pi.budget` has the idea, the words and the numbered equations. Here V = y'Py, the fallback law
is u = -Ky, and a departure c from it has the price c'Mc; see `certificate`. Every rounding is
charged against the budget, so that it stays below the true one.
"""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hinf_pi.budget import budget_of, earnings
from hinf_pi.guarding.model import ROUNDING, places_of_state
from hinf_pi.policy.guarded import NOT_FINITE
from hinf_pi.policy.memory import next_memory
from mixed_traffic_env import Config
from mixed_traffic_env.support.compiling import disk_cached
from mixed_traffic_env.support.numerics import Array, compiled

# The columns of an account. From HISTORY on: y a step ago, the command since, and y.
BALANCE, BUDGET, ACTED, FAILED, HISTORY = range(5)
_cached = partial(disk_cached, watching=["hinf_pi.budget", "hinf_pi.guarding.model"])


class Bookkeeper:
    """Keeps a batch of accounts, one to a row, for a `GuardClaim` on the road `config`."""

    def __init__(self, claim: Any, config: Config) -> None:
        model, kept = claim.road, places_of_state(claim.step)
        self.inputs, self._scale = len(model.cavs), config.action_scale
        self.largest = claim.max_budget
        self.width = HISTORY + 2 * len(kept) + self.inputs
        self._command = slice(HISTORY + len(kept), self.width - len(kept))
        speeds = np.searchsorted(kept, 2 * np.array(model.cavs) - 1)
        # Beyond this many m/s^2, a CAV's change of speed shows that it did not get its command.
        tolerance = 1e-3 + 6 * config.noise_of_speed / config.dt
        numbers = claim.level**2, model.theta_u**2, config.dt, tolerance, self.largest
        self._settling = kept, speeds, claim.P, model.weights**2, _disturbance_rows(claim), numbers
        # Just inside the limits, so that a command at one does not end the claim.
        inside = math.inf if config.ideal else 1 - 4 * ROUNDING
        limits = -inside * config.max_brake, inside * config.max_accel
        self._holding = claim.law.gain, claim.M, (*limits, config.action_scale), not config.ideal

    def settle(self, accounts: Array | None, observations: Array, starts: NDArray[Any]) -> Array:
        """Return the accounts after the step that led to `observations`; new ones at `starts`."""
        settled = next_memory(accounts, (len(starts), self.width), None)
        if accounts is None:
            starts = np.ones(len(starts), bool)
        _settle_rows(settled, observations, starts, False, *self._settling)
        return settled

    def hold(
        self, accounts: Array, observations: Array, wanted: Array, fault: str = NOT_FINITE
    ) -> NDArray[np.float32]:
        """Return the nearest actions that the budgets cover.

        Where no number is `wanted`, warn of the controller's `fault`, once in an episode.
        """
        actions = np.empty(wanted.shape, np.float32)
        if _hold(accounts, observations, wanted, actions, *self._holding):
            message = f"the guarded controller {fault}; the fallback law drives until it recovers"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        return actions

    def replay(self, observations: Array, commands: Array) -> Array:
        """Return what the guard makes of one episode's commands. Both have a row for each step."""
        accounts = np.zeros((len(commands), self.width))
        accounts[1:, self._command] = commands[:-1]
        _settle_rows(accounts, observations, np.arange(len(accounts)) == 0, True, *self._settling)
        actions = self.hold(accounts, observations, commands / self._scale)
        return np.asarray(self._scale * actions.astype(float))

    def gauge(self, accounts: Array) -> Array:
        """Return what a controller is shown: the square root of the budget over the largest."""
        return np.sqrt((accounts[:, BUDGET : BUDGET + 1] / self.largest).clip(0.0, 1.0))


def _disturbance_rows(claim: Any) -> Array:
    """Return rows a, b1, b2, ... with |w| >= |a h| - |b1 h| - |b2 h| - ... for a history h.

    In a platoon w is observed. On a ring it is what the disturbed driver's law leaves unexplained
    of its change of speed, less all that the unknown p could explain.
    """
    step, model = claim.step, claim.road
    n, known = len(step.following), len(step.following) + len(model.cavs)
    if not model.ring:
        return np.eye(known + n)[-1:]
    speed = int(np.searchsorted(places_of_state(step), 2 * model.disturbed - 1))
    # Each p is bounded through the earlier ones, which gives |p| <= N |C [y; u; w]|.
    C, loop = np.hsplit(step.C, [step.p.start])
    row, N = step.following[speed], np.linalg.inv(np.eye(len(loop)) - abs(loop))
    by_p = (abs(row[step.p]) @ N)[:, None] * C
    rows = np.pad(np.vstack([-row[:known], by_p[by_p.any(axis=1), :known]]), ((0, 0), (0, n)))
    rows[0, known + speed] = 1.0
    return np.asarray(rows / (abs(row[known]) + abs(by_p[:, known]).sum()))


@compiled
def _least_disturbance(rows: Array, history: Array) -> float:
    """Return a lower bound on the last step's |w|, from `_disturbance_rows`."""
    least = 0.0
    for row in range(len(rows)):
        total = 0.0
        for j in range(len(history)):
            term = rows[row, j] * history[j]
            total += term
            least -= ROUNDING * abs(term)
        least += abs(total) if row == 0 else -abs(total)
    return max(least, 0.0)


@compiled
def _quadratic(P: Array, y: Array) -> tuple[float, float]:
    """Return y'Py, and a bound on the error that the rounding of y leaves in it."""
    value = error = 0.0
    for i in range(len(y)):
        for j in range(len(y)):
            term = y[i] * P[i, j] * y[j]
            value += term
            error += ROUNDING * abs(term)
    return value, error


@compiled
def _settle(account: Array, seen: Array, start: bool, settling: Any) -> None:
    """Apply (2) and (3) to one account, with z^2 = x'Qx + r u'u and a diagonal Q."""
    kept, speeds, P, Q, disturbance_rows, (gamma_squared, r, dt, tolerance, largest) = settling
    n, m, history = len(kept), len(speeds), account[HISTORY:]
    before, command, y = history[:n], history[n : n + m], history[n + m :]
    for i in range(n):
        before[i], y[i] = y[i], seen[kept[i]]
    storage, error = _quadratic(P, y)
    if start:
        account[BALANCE], account[FAILED] = storage - error, 0.0
    else:
        cost = 0.0
        for i in range(m):
            applied = (y[speeds[i]] - before[speeds[i]]) / dt
            if abs(applied - command[i]) > tolerance + ROUNDING * abs(y[speeds[i]]) / dt:
                command[i] = applied  # a limit or the filter overruled the guard
            cost += r * command[i] ** 2
        for i in range(len(Q)):
            cost += Q[i] * seen[i] ** 2
        w = _least_disturbance(disturbance_rows, history)
        account[BALANCE] += earnings(gamma_squared, w, dt) - (1 + ROUNDING) * cost * dt
    # The true V is within `error` of `storage`: keep the balance for the least, and spend only
    # what is left at the greatest.
    most = budget_of(account[BALANCE], storage - error, largest)
    account[BALANCE], account[BUDGET] = most + (storage - error), most - 2 * error


@_cached
def _settle_rows(accounts: Array, seen: Array, starts: Any, in_turn: bool, *settling: Any) -> None:
    """Settle each row. If they are `in_turn`, each takes over the last one's balance and y."""
    for row in range(len(accounts)):
        if in_turn and row > 0:
            accounts[row, BALANCE] = accounts[row - 1, BALANCE]
            for i in range(-len(settling[0]), 0):
                accounts[row, i] = accounts[row - 1, i]
        _settle(accounts[row], seen[row], starts[row], settling)


@_cached
def _hold(
    accounts: Array,
    observations: Array,
    wanted: Array,
    actions: Any,
    K: Array,
    M: Array,
    rule: tuple[float, ...],
    clip: bool,
) -> bool:
    """Write the actions u = -Ky + part c, with the largest part <= 1 that is allowed.

    c is the wanted command's departure, so that is the part with part^2 c'Mc <= budget.
    Return whether a controller gave no number for the first time in its episode.
    """
    low, high, scale = rule
    m, first_failure = len(K), False
    fallback, departure = np.empty(m), np.empty(m)
    first_command = HISTORY + (accounts.shape[1] - HISTORY - m) // 2
    for env in range(len(accounts)):
        account, finite = accounts[env], True
        for i in range(m):
            fallback[i] = 0.0
            for j in range(K.shape[1]):
                fallback[i] -= K[i, j] * observations[env, j]
            finite &= np.isfinite(wanted[env, i])
            departure[i] = min(max(scale * wanted[env, i], low), high) - fallback[i]
        price, budget = _quadratic(M, departure)[0], max(account[BUDGET], 0.0)
        if not finite and not account[FAILED]:
            account[FAILED], first_failure = 1.0, True
        usable = finite and price < np.inf  # a huge command can overflow
        if not usable:
            part = 0.0
        elif price <= budget:
            part = 1.0
        else:
            part = math.sqrt(budget / price)
        for i in range(m):
            command = fallback[i] + part * departure[i] if usable else fallback[i]
            actions[env, i] = min(max(command / scale, -1.0), 1.0) if clip else command / scale
            account[first_command + i] = scale * actions[env, i]
        account[ACTED] = part < 1
    return first_failure
