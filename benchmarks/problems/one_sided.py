"""Small minimax problems: make the largest of a few smooth terms as small as it can be.

They were fixed before the default method was run on them. Each function returns the terms.
"""

from functools import partial

import numpy as np

from benchmarks.problems.loose import OneSided, box

JITTER = 0.1  # A share of each entry, so that a zero in the guess stays a zero.


def _scattered(rows, columns, phase):
    """Return a matrix with entries from -1 to 1 in no pattern, and with no random stream."""
    i, j = np.ogrid[1 : rows + 1, 1 : columns + 1]
    return np.sin(phase + 1.7 * i * j + 0.9 * i**2 + 0.4 * j**2)


def mast(x):
    """The path loss in dB from a mast to each of five villages, over what each can bear."""
    villages = np.array([[0, 0], [9, 1], [7, 8], [-2, 6], [4, 3]])
    return 10 * np.log10(1 + ((x - villages) ** 2).sum(axis=1)) - [17, 19, 16, 18, 15]


def arc(x):
    """A steep, kinked valley along an ellipse, with a gentle slope and a wall across it."""
    off, slope = x[0] ** 2 / 4 + x[1] ** 2 - 1, 2 + 0.5 * x[0] + 0.3 * x[1]
    return np.array([slope + 6 * off, slope - 9 * off, 0.2 * (x[0] - x[1]) ** 2])


def helix(x):
    """A three-sided valley that winds half a turn about the third axis."""
    angles = 0.4 + 2 * np.pi * np.arange(3) / 3
    off = np.cos(angles) * (x[0] - np.cos(x[2])) + np.sin(angles) * (x[1] - np.sin(x[2]))
    return 5 * off + 0.15 * (x[2] - 3) ** 2 - 1


def reactor(x):
    """What is left unreacted, a by-product, the cost and the heat of a batch, over their limits.

    The parameters are a rise in temperature, and the logarithms of the time and of the catalyst.
    """
    rate, side = np.exp(0.08 * x[0] + 0.6 * x[2]), np.exp(0.15 * x[0] + 0.2 * x[2] - 4)
    hours = np.exp(x[1])
    cost = 0.15 * hours + 0.25 * np.exp(x[2]) + 0.0004 * x[0] ** 2
    return np.array([8 / (1 + rate * hours), 2 * side * hours, cost, 0.05 * rate]) - 0.5


def bowls(x):
    """Two long bowls that lie across each other, one of them quartic."""
    first = np.array([1, 3, 0.5, 6]) * (_scattered(4, 4, 0) @ (x - [1, -2, 0.5, 3]))
    second = (_scattered(4, 4, 1) + np.eye(4)) @ (x - [-1, 1, 2, 0])
    return np.array([first @ first, second @ second + 0.05 * np.sum(second**4) + 2])


def envelope(x):
    """Two exponentials must stay above a hyperbola at 30 times, with a small mean."""
    t = np.linspace(0, 6, 30)
    curve = x[0] * np.exp(x[1] * t) + x[2] * np.exp(x[3] * t)
    gap = curve - 1 / (1 + t)
    return np.r_[-gap, 3 * gap.mean() + 5 * np.mean(gap**2)]


def beam(x):
    """The stress in each of five steps of a cantilever, its sag and its weight, by log depths."""
    arms = np.arange(5, 0, -1)
    sag = np.sum(arms**2 * np.exp(-3 * x)) / 25
    return np.r_[0.45 * arms * np.exp(-2 * x), sag, np.exp(x).sum() / 8] - 1


def chain(x):
    """A kinked valley in which each parameter follows a curved function of the one before."""
    off = x[1:] - 0.6 * x[:-1] - np.sin(x[:-1] + np.arange(7))
    slope = 0.5 + 0.1 * (x[0] - 1.5) ** 2 + 0.02 * np.sum(x**2)
    return np.r_[slope + 2 * off, slope - 3 * off]


def scenarios(x):
    """The risk less the return of ten holdings, in each of five scenarios."""
    risks = [np.sum((_scattered(4, 10, k) @ x) ** 2) for k in range(5)]
    returns = (1 + 0.8 * _scattered(5, 10, 7)) @ x
    return 0.2 * np.array(risks) + 0.1 * x @ x - returns


def relays(x):
    """The squared hops of a chain of six relays, each of which must keep away from a jammer."""
    places = np.vstack([[0, 0], x.reshape(6, 2), [14, 0]])
    hops = (np.diff(places, axis=0) ** 2).sum(axis=1) / [4, 5, 3, 4, 6, 4, 5]
    return np.r_[hops, 12 / (1 + ((places[1:-1] - [7, -0.5]) ** 2).sum(axis=1))] - 1


def furnace(x):
    """The wear at six probes, exponential in 16 heaters' settings, and the shortfall of heat."""
    heaters, probes = np.linspace(0, 1, 16), np.linspace(0.1, 0.9, 6)[:, None]
    heat = np.exp(-(((heaters - probes) / 0.15) ** 2)) @ x
    rough = 0.3 * np.sum(np.diff(x) ** 2) + 0.02 * x @ x
    wear = np.exp(0.5 * heat - [1, 2, 1.5, 3, 2.5, 1]) + rough
    return np.r_[wear, 6 - (0.3 + 0.2 * np.cos(5 * heaters)) @ x + rough] - 4


def lamps(x):
    """Twenty lamps, by log power: too little light at 24 desks, and glare at 16 places."""

    def light(places):
        return (1 + ((np.arange(20) - places[:, None]) / 0.8) ** 2) ** -1.5 @ np.exp(x)

    desks, eyes = np.linspace(0, 19, 24), np.linspace(0.4, 18.3, 16)
    wanted = 2 + np.sin(0.5 * desks)
    return np.r_[wanted / light(desks), light(eyes) / (2.3 + np.sin(0.5 * eyes + 0.4))] - 1


def _problem(terms, guess):
    x0 = np.array(guess, dtype=float)
    return OneSided(simulate=terms, bounds=box(len(x0)), size=len(terms(x0)), x0=x0, jitter=JITTER)


GUESSES = {
    mast: [12, -5],
    arc: [1.5, 1],
    helix: [1.2, 0, 0.2],
    reactor: [25, 1, 0],
    bowls: [4, 4, -3, -2],
    envelope: [1, -2, 0.5, 0],
    beam: [1, 1, 0.5, 0, 0],
    chain: [-0.5, 1, 1, 1, 1, 1, 1, 1],
    scenarios: [2, 0] * 5,
    relays: [1, 1, 3, 2, 5, 2, 8, 2, 10, 2, 12, 0],
    furnace: [2] * 16,
    lamps: [0.7, -0.5] * 10,
}
PROBLEMS = {terms.__name__: partial(_problem, terms, guess) for terms, guess in GUESSES.items()}
