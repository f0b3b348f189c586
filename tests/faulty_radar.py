"""Seeded drives with faults of the sensors, in a simulator that shares no code with the engine.

The car has a lag of 0.3 s, and its radar is 0.2 s late.
"""

import math
from types import SimpleNamespace

import numpy as np

NAN, DT, STEPS = math.nan, 0.1, 400
DECAY = math.exp(-DT / 0.3)
KINDS = (
    *("blind", "no gap", "no speed ahead", "no own speed", "drop-outs", "flicker", "rare sight"),
    *("ghosts", "frozen gap", "frozen gap with noise", "frozen speed ahead"),
)


def drive(car, gap, speed, ahead, radar=None, slope=0.0, noise=None):
    """Drive an `Onboard` behind the speeds `ahead`, one for each step, until a collision.

    `radar(k, gap, speed, speed_ahead)` may change the readings. `slope` is above 0 uphill.
    """
    rows, actuator = [], 0.0
    late = [(gap + time * (speed - ahead[0]), speed, ahead[0]) for time in (0.2, 0.1)]
    for k in range(len(ahead) - 1):
        late.append((gap, speed, ahead[k]))
        seen = late.pop(0)
        if noise:
            seen = seen[0] + noise[k][0], seen[1] + noise[k][1], seen[2] + noise[k][2]
        seen = radar(k, *seen) if radar else seen
        command = car.step(*seen)
        rows.append((gap, speed, command, car.covered, car.gap_covered, *seen))
        gained = command * DT + (actuator - command) * 0.3 * (1 - DECAY) - 9.81 * slope * DT
        actuator = command + (actuator - command) * DECAY
        next_speed = max(speed + gained, 0.0)
        gap += (ahead[k] + ahead[k + 1] - speed - next_speed) * DT / 2
        speed = next_speed
        if rows[-1][0] <= 0:
            break
    gaps, speeds, commands, covered, gap_covered, *seen = np.array(rows).T
    return SimpleNamespace(
        gap=gaps,
        speed=speeds,
        command=commands,
        covered=covered > 0,
        gap_covered=gap_covered > 0,
        readings=np.transpose(seen),
    )


def fault(kind, start, end, rng):
    """Return a `radar` that has this fault from step `start` until step `end`."""
    period, further = rng.choice([2, 3, 5]), rng.choice([15, 40, math.inf])
    other_speed, draws, held = rng.uniform(15, 30), rng.random((STEPS, 3)).tolist(), []

    def radar(k, gap, speed, ahead):
        if not start <= k < end:
            return gap, speed, ahead
        held.append((gap, ahead))
        chance, x, y = draws[k]
        other = gap + further, speed, other_speed
        true = gap, speed, ahead
        match kind:
            case "blind":
                return NAN, speed, NAN
            case "no gap":
                return NAN, speed, ahead
            case "no speed ahead":
                return gap, speed, NAN
            case "no own speed":
                return gap, NAN, ahead
            case "drop-outs":
                return (NAN, speed, NAN) if chance < 0.5 else true
            case "flicker":
                return other if (k - start) % period == 0 else true
            case "rare sight":
                return other if (k - start + 1) % period else true
            case "ghosts":
                return (5 + 100 * x, speed, 30 * y) if chance < 0.05 else true
            case "frozen gap":
                return held[0][0], speed, ahead
            case "frozen gap with noise":
                return held[0][0] + 0.6 * (x - 0.5), speed, ahead
            case "frozen speed ahead":
                return gap, speed, held[0][1]

    return radar


def random_drive(seed, braking):
    """Return the arguments of `drive`, the kind of fault and its first step.

    In most drives the car ahead stops, at up to `braking`, shortly before or during the fault.
    """
    rng = np.random.default_rng(seed)
    speed, start = rng.uniform(3, 33), int(rng.integers(30, 150))
    pushes = rng.choice([-1, -0.3, 0, 0, 0.3, 1], STEPS // 25).repeat(25)
    if rng.random() < 0.7:
        stop = start + int(rng.choice([-5, 0, 3, 10, 30, 80]))
        pushes[stop : stop + int(rng.integers(10, 150))] = -braking * rng.choice([1, 1, 0.6, 0.25])
    ahead = [speed]
    for push in pushes.tolist():
        ahead.append(min(max(ahead[-1] + push * DT, 0.0), 35.0))
    noise = rng.normal(0, 1, (STEPS, 3)).clip(-3.8, 3.8) * [0.2, 0.05, 0.05]
    kind, steps = KINDS[seed % len(KINDS)], int(rng.choice([2, 5, 12, 40, STEPS]))
    gap = 5 + speed * rng.uniform(1.0, 2.5) + speed**2 * 0.04 * (seed % 2)
    scene = {"gap": gap, "speed": speed, "ahead": ahead, "noise": noise.tolist()}
    return scene | {"radar": fault(kind, start, start + steps, rng)}, kind, start
