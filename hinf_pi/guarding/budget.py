"""The guard's arithmetic in each step: settle the budget, then hold a command to it.

Every rounding is charged against the budget, so that it stays below the true one of
`certificate`. The ledger is the disturbance's pay less the cost, and the budget is that less V.
"""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hinf_pi.guarding.certificate import ROUNDING
from hinf_pi.guarding.model import floats
from hinf_pi.policy.controller import Policy
from mixed_traffic_env import Config
from mixed_traffic_env.support.compiling import disk_cached
from mixed_traffic_env.support.numerics import Array

# The columns of an account. From HISTORY on: y a step ago, the command since, and y.
LEDGER, BUDGET, ACTED, FAILED, HISTORY = range(5)


class Budget:
    """Keeps a batch of accounts, one to a row, for a guard's `policy` on the road `config`."""

    def __init__(self, policy: Policy, config: Config) -> None:
        proof: Any = policy.proof
        claim: Any = policy.claim
        model, step = claim.road, claim.step
        self.cap, self.inputs = proof.cap, len(model.cavs)
        self.width = HISTORY + 2 * len(step.kept) + self.inputs
        speeds = np.searchsorted(step.kept, 2 * np.array(model.cavs) - 1)
        # Beyond this, a CAV's change of speed shows that it did not get its command.
        doubt = 1e-3 + 6 * config.sensor_noise / config.dt
        pay = (proof.level**2, model.theta_u**2, config.dt, doubt, proof.cap, ROUNDING)
        self._settling = (step.kept, speeds, claim.P, model.weights**2, _witness(claim), pay)
        # Just inside the limits, so that a command at one does not end the claim.
        inside = math.inf if config.ideal else 1 - 4 * ROUNDING
        limits = -inside * config.max_brake, inside * config.max_accel
        rule = (*limits, config.action_scale)
        self._holding = (policy.gain, np.array(proof.M), rule, not config.ideal)

    def settle(self, accounts: Array | None, observations: Array, starts: NDArray[Any]) -> Array:
        """Return the accounts after the step that led to `observations`; new ones at `starts`."""
        if accounts is None:
            accounts, starts = np.zeros((len(starts), self.width)), np.ones(len(starts), bool)
        settled = accounts.copy()
        _settle(settled, observations, starts, *self._settling)
        return settled

    def hold(self, accounts: Array, observations: Array, wanted: Array) -> tuple[Any, int]:
        """Return the nearest actions that the budgets cover, and how many rows held no number."""
        actions = np.empty(wanted.shape, np.float32)
        return actions, int(_hold(accounts, observations, wanted, actions, *self._holding))

    def gauge(self, accounts: Array) -> Array:
        """Return what a controller is shown: the square root of the budget over its cap."""
        return np.sqrt((accounts[:, BUDGET : BUDGET + 1] / self.cap).clip(0.0, 1.0))


def warn_of_failure(accounts: Array, wanted: Array, fault: str) -> None:
    """Warn where a controller gave no usable command, once in an episode."""
    failed = ~np.isfinite(wanted).all(axis=1)
    if not accounts[failed, FAILED].all():
        accounts[failed, FAILED] = 1.0
        message = f"the guarded controller {fault}; the certified law drives until it recovers"
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def _witness(claim: Any) -> Array:
    """Return rows a, b1, b2, ... with |w| >= |a h| - |b1 h| - |b2 h| - ... for a history h.

    In a platoon w is observed. On a ring it is what the disturbed driver's law leaves unexplained
    of its change of speed, less all that the unknown p could explain.
    """
    step, model = claim.step, claim.road
    n, known = len(step.kept), len(step.kept) + len(model.cavs)
    if not model.ring:
        return np.eye(known + n)[-1:]
    speed = int(np.searchsorted(step.kept, 2 * model.disturbed - 1))
    row, (N, C) = floats(step.following)[speed], step.spread()
    blur = (abs(row[known + 2 :]) @ N)[:, None] * C
    rows = np.pad(np.vstack([-row[:known], blur[blur.any(axis=1), :known]]), ((0, 0), (0, n)))
    rows[0, known + speed] = 1.0
    return np.asarray(rows / (abs(row[known]) + abs(blur[:, known]).sum()))


@disk_cached
def _settle(
    accounts: Array,
    observations: Array,
    starts: Any,
    kept: Any,
    speeds: Any,
    P: Array,
    weights: Array,
    witness: Array,
    pay: tuple[float, ...],
) -> None:
    level_squared, r, dt, doubt, cap, rounding = pay
    n, m = len(kept), len(speeds)
    for env in range(len(accounts)):
        account, seen = accounts[env], observations[env]
        history = account[HISTORY:]
        before, command, y = history[:n], history[n : n + m], history[n + m :]
        for i in range(n):
            before[i], y[i] = y[i], seen[kept[i]]
        value = error = 0.0
        for i in range(n):
            for j in range(n):
                term = y[i] * P[i, j] * y[j]
                value, error = value + term, error + rounding * abs(term)
        if starts[env]:
            account[LEDGER], account[FAILED] = value - error, 0.0
        else:
            cost = w = 0.0
            for i in range(m):
                applied = (y[speeds[i]] - before[speeds[i]]) / dt
                if abs(applied - command[i]) > doubt + rounding * abs(y[speeds[i]]) / dt:
                    command[i] = applied
                cost += r * command[i] ** 2
            for i in range(len(weights)):
                cost += weights[i] * seen[i] ** 2
            for row in range(len(witness)):
                total = 0.0
                for j in range(len(history)):
                    term = witness[row, j] * history[j]
                    total, w = total + term, w - rounding * abs(term)
                w += -abs(total) if row else abs(total)
            account[LEDGER] += dt * (level_squared * max(w, 0.0) ** 2 - (1 + rounding) * cost)
        account[LEDGER] = min(account[LEDGER], cap + value - error)
        account[BUDGET] = account[LEDGER] - value - error


@disk_cached
def _hold(
    accounts: Array,
    observations: Array,
    wanted: Array,
    actions: Any,
    K: Array,
    M: Array,
    rule: tuple[float, ...],
    clip: bool,
) -> int:
    low, high, scale = rule
    m, failures = len(K), 0
    certified, departure = np.empty(m), np.empty(m)
    first = HISTORY + (accounts.shape[1] - HISTORY - m) // 2
    for env in range(len(accounts)):
        account, sound = accounts[env], True
        for i in range(m):
            certified[i] = 0.0
            for j in range(K.shape[1]):
                certified[i] -= K[i, j] * observations[env, j]
            sound &= np.isfinite(wanted[env, i])
            departure[i] = min(max(scale * wanted[env, i], low), high) - certified[i]
        price = 0.0
        for i in range(m):
            for j in range(m):
                price += departure[i] * M[i, j] * departure[j]
        allowed = max(account[BUDGET], 0.0)
        passed = sound and price <= allowed
        part = 1.0 if passed else math.sqrt(allowed / price) if sound and price < np.inf else 0.0
        for i in range(m):
            action = (certified[i] + (part * departure[i] if part else 0.0)) / scale
            actions[env, i] = min(max(action, -1.0), 1.0) if clip else action
            account[first + i] = scale * actions[env, i]
        account[ACTED] = not passed
        failures += not sound
    return failures
