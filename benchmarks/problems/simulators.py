"""Problems on other people's simulators, with the ranges of their examples, and measured targets.

Parameters that span decades are log10. A docstring says which ranges are the source's and which
are ours. docs/protocol.md lists the data files and their sources.
"""

import csv
import os
from pathlib import Path

import numpy as np

from benchmarks.problems.task import Match, RandomTarget, Unavailable, simulated


class Data:
    """The folder of measured targets, which the caller names."""

    def __init__(self, folder):
        self.folder = folder

    def file(self, name):
        if self.folder is None:
            raise Unavailable(f"it needs {name}; name its folder with --data")
        # The folder may be the one with the files, or the one above it.
        for path in (Path(self.folder, name), Path(self.folder, "measured", name)):
            if path.is_file():
                return path
        raise Unavailable(f"{name} is not in {self.folder}")

    def columns(self, name):
        return np.loadtxt(self.file(name), delimiter=",").T

    def rows(self, name):
        return list(csv.DictReader(self.file(name).read_text().splitlines(), delimiter="\t"))


def _pybamm():
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    return pybamm


def _voltage(model, values, t, rtol, atol):
    """Return a function from PyBaMM's inputs to volts at t, held from where the run ends."""
    pybamm = _pybamm()
    solver = pybamm.IDAKLUSolver(rtol=rtol, atol=atol, output_variables=["Voltage [V]"])
    simulation = pybamm.Simulation(model, parameter_values=values, solver=solver)

    def voltage(keys, inputs):
        try:
            run = simulation.solve(
                [0, t[-1]], t_interp=t, inputs=dict(zip(keys, inputs, strict=True))
            )
        except pybamm.SolverError:
            return np.full(len(t), np.nan)
        return np.interp(t, run.t, run["Voltage [V]"].entries)

    return voltage


def battery(data):
    """PyBaMM's SPMe (Chen2020) against a measured LG M50 1C discharge, in volts.

    Ranges from two PyBOP examples, put together by us: active fractions (simple_dfn) and half to
    twice the diffusivities (bayesian_feature_fitting). Every 20th sample, counted from the last.
    """
    t, current, volts = data.columns("lgm50_1C.csv")
    pybamm = _pybamm()
    t, keep = (a[::-20][::-1].copy() for a in np.unique(t, return_index=True))
    values = pybamm.ParameterValues("Chen2020")
    sides = "Negative", "Positive"
    keys = [f"{side} electrode active material volume fraction" for side in sides]
    keys += [f"{side} particle diffusivity [m2.s-1]" for side in sides]
    bounds = [(0.4, 0.9)] * 2 + [np.log10([values[k] / 2, values[k] * 2]) for k in keys[2:]]
    values.update(
        dict.fromkeys(keys, "[input]") | {"Current function [A]": -float(np.median(current))}
    )
    voltage = _voltage(pybamm.lithium_ion.SPMe(), values, t, rtol=1e-6, atol=1e-7)
    return Match(
        simulate=lambda x: voltage(keys, [*x[:2], *10 ** x[2:]]),
        bounds=np.array(bounds),
        grid=t,
        target=volts[keep],
        accuracy=1e-6,
    )


def pulse(data):
    """PyBaMM's two-RC Thevenin model against a measured LG M50 pulse at 0 °C, in volts.

    Data, set-up and ranges of PyBOP's lgm50_pulse_validation. We keep the 10 s under load.
    """
    t, current, volts = data.columns("lgm50_pulse.csv")
    soc, ocv = data.columns("lgm50_ocv.csv")
    pybamm = _pybamm()
    on, order = current < -1, np.argsort(soc)
    t, keep = np.unique(t[on] - t[on][0], return_index=True)
    keys = ["R0 [Ohm]", "R1 [Ohm]", "R2 [Ohm]", "C1 [F]", "C2 [F]"]
    cell = {
        "Initial SoC": 0.89,
        "Cell capacity [A.h]": 5,
        "Nominal cell capacity [A.h]": 5,
        "Entropic change [V/K]": 4e-4,
        "Current function [A]": -float(np.median(current[on])),
        "Lower voltage cut-off [V]": 3.0,
        "Upper voltage cut-off [V]": 4.2,
        "Element-2 initial overpotential [V]": 0,
        "Open-circuit voltage [V]": lambda s: pybamm.Interpolant(soc[order], ocv[order], s),
    }
    values = pybamm.ParameterValues("ECM_Example")
    values.update(dict.fromkeys(keys, "[input]") | cell)
    model = pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": 2})
    voltage = _voltage(model, values, t, rtol=1e-8, atol=1e-10)
    return Match(
        simulate=lambda x: voltage(keys, 10.0**x),
        bounds=np.log10([(1e-6, 0.2), (1e-6, 1), (1e-6, 1), (0.5, 1e4), (0.5, 1e4)]),
        grid=t,
        target=volts[on][keep],
        accuracy=1e-8,
    )


def eis(data):
    """impedance.py's first circuit and measured cell: real, then imaginary parts, in milliohms.

    The example's bounds are (0, inf). Ours are two decades either side of its guess.
    """
    hz, re, im = data.columns("eis.csv")
    from impedance.models.circuits import CustomCircuit

    hz, re, im = hz[im < 0], re[im < 0], im[im < 0]
    guess = np.log10([0.01, 0.01, 100, 0.01, 0.05, 100, 1])
    circuit = CustomCircuit("R0-p(R1,C1)-p(R2-Wo1,C2)", initial_guess=list(10**guess))

    def simulate(x):
        circuit.parameters_ = [float(10**v) for v in x]
        z = circuit.predict(hz)
        return 1e3 * np.r_[z.real, z.imag]

    return Match(simulate=simulate, bounds=np.c_[guess - 2, guess + 2], target=1e3 * np.r_[re, im])


def logperiodic(data):
    """PyNEC's five-dipole antenna of logperiodic_opt.py, with its ranges; |reflection| to 0.

    Ours, for speed: the edges and middle of its two bands, 11 segments a dipole, no gain term.
    """
    from PyNEC import nec_context

    mhz = np.array([2400, 2450, 2500, 5725, 5800, 5875.0])

    def band(x, first, step):
        nec = nec_context()
        nec.set_extended_thin_wire_kernel(True)
        wires = nec.get_geometry()
        for k in range(5):
            half, at = x[0] * x[2] ** k / 2, x[1] * x[2] ** k
            wires.wire(k + 1, 11, at, 0, -half, at, 0, half, 2.5e-4, 1.0, 1.0)
        nec.geometry_complete(0)
        nec.ld_card(5, 0, 0, 0, 1.56e7, 0, 0)
        for k in range(1, 5):
            nec.tl_card(k, 6, k + 1, 6, -75.0, 0, 0, 0, 0, 0)
        nec.ex_card(0, 5, 6, 0, 1.0, 0, 0, 0, 0, 0)
        nec.fr_card(0, 3, first, step)
        nec.xq_card(0)
        return [nec.get_input_parameters(i).get_impedance()[0] for i in range(3)]

    def simulate(x):
        try:
            z = np.array(band(x, 2400, 50) + band(x, 5725, 75))
        except RuntimeError:
            return np.full(len(mhz), np.nan)
        return np.abs((z - 50) / (z + 50))

    bounds = [(0.01, 0.2), (0.01, 0.2), (0.7, 0.9)]
    return Match(simulate=simulate, bounds=bounds, grid=mhz, target=np.zeros(len(mhz)))


def nanoshell(data):
    """Scattnlay: eight silica and TiO2 shells in water, 30 to 70 nm (Peurifoy et al. 2018).

    The target is simulated, at the design in ScatterNet's scatter_sim_2_gen_single_data.m.
    """
    from scattnlay import scattnlay

    nm = np.linspace(400, 800, 101)
    pair = np.c_[np.full(len(nm), 2.04), 5.913 + 0.2441 / ((nm / 1e3) ** 2 - 0.0803)]
    index = np.sqrt(np.tile(pair, 4) / 1.77).astype(complex)

    def simulate(x):
        sizes = 2 * np.pi * 1.77**0.5 / nm[:, None] * np.cumsum(x)
        return np.array(scattnlay(sizes, index)[2], float)

    return simulated(simulate, [(30, 70)] * 8, nm, [62.6, 66.2, 35.1, 66.5, 55.3, 33.9, 41.1, 51.9])


def nanoshell_random(data):
    """The same shells, with the spectrum of a random design as each seed's target."""
    return RandomTarget(**vars(nanoshell(data)))


def _stat5(s, c=0.107):
    """Return the three percentages that Boehm et al. observe, from the species `s`."""
    a, b = s["pApB"] + 2 * c * s["pApA"], s["pApB"] + 2 * (1 - c) * s["pBpB"]
    A, B = a + c * s["STAT5A"], b + (1 - c) * s["STAT5B"]
    return {
        "pSTAT5A_rel": 100 * a / A,
        "pSTAT5B_rel": 100 * b / B,
        "rSTAT5A_rel": 100 * A / (A + B),
    }


def boehm(data):
    """STAT5 dimerisation (Boehm et al. 2014) in libRoadRunner, with PEtab's ten decades a rate."""
    name = "Boehm_JProteomeRes2014"
    parameters, rows = data.rows(f"parameters_{name}.tsv"), data.rows(f"measurementData_{name}.tsv")
    os.environ.setdefault("SUNLOGGER_ERROR_FILENAME", os.devnull)
    os.environ.setdefault("SUNLOGGER_WARNING_FILENAME", os.devnull)
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    free = [r for r in parameters if r["estimate"] == "1" and r["parameterId"][:3] != "sd_"]
    times, index = np.unique([0, *(float(r["time"]) for r in rows)], return_inverse=True)
    runner = roadrunner.RoadRunner(str(data.file(f"model_{name}.xml")))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-9, 1e-11

    def simulate(x):
        runner.reset()
        for r, v in zip(free, x, strict=True):
            runner[r["parameterId"]] = float(10**v)
        try:
            out = runner.simulate(times=list(times))
        except RuntimeError:
            return np.full(len(rows), np.nan)
        seen = _stat5({key.strip("[]"): np.array(out[:, j]) for j, key in enumerate(out.colnames)})
        return np.array([seen[r["observableId"]][i] for r, i in zip(rows, index[1:], strict=True)])

    return Match(
        simulate=simulate,
        bounds=np.log10([(float(r["lowerBound"]), float(r["upperBound"])) for r in free]),
        target=np.array([float(r["measurement"]) for r in rows]),
        accuracy=1e-9,
    )


def peq(data):
    """AutoEq's 4_PEAKING_WITH_SHELVES filters and default ranges, in dB, up to 10 kHz.

    The target is its correction for a measured Sennheiser HD 800, less its mean from 100 Hz up.
    """
    pairs = data.file("HD800_GraphicEQ.txt").read_text().split(":")[1].split(";")
    from autoeq.peq import HighShelf, LowShelf, Peaking

    hz, db = np.array([pair.split() for pair in pairs], float).T
    hz, db = hz[hz <= 1e4], db[hz <= 1e4]

    def simulate(x):
        filters = [
            LowShelf(hz, 44100, fc=105.0, q=0.7, gain=x[0]),
            HighShelf(hz, 44100, fc=1e4, q=0.7, gain=x[1]),
            *(Peaking(hz, 44100, fc=10**a, q=10**b, gain=c) for a, b, c in x[2:].reshape(-1, 3)),
        ]
        return sum(one.fr for one in filters)

    bounds = [(-20, 20)] * 2 + [np.log10([20, 1e4]), np.log10([0.18248, 6]), (-20, 20)] * 4
    target = db - db[hz >= 100].mean()
    return Match(simulate=simulate, bounds=np.array(bounds), grid=np.log10(hz), target=target)


def thurber(data):
    """NIST's Thurber, measured electron mobility. The box is ours: 0 to twice its second start."""
    lines = data.file("Thurber.dat").read_text().splitlines()
    parameters = [line for line in lines[40:60] if line.strip().startswith("b") and "=" in line]
    second = np.array([line.split()[3] for line in parameters], float)
    y, t = np.loadtxt(lines[60:]).T

    def simulate(x):
        return np.polyval(x[3::-1], t) / np.polyval([*x[:3:-1], 1], t)

    return Match(simulate=simulate, bounds=np.c_[0 * second, 2 * second], grid=t, target=y)


PROBLEMS = {
    build.__name__: build
    for build in (battery, pulse, eis, logperiodic, nanoshell, boehm, peq, thurber)
}
RANDOM_TARGETS = {"nanoshell-random": nanoshell_random}
