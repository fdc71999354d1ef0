"""A two-stage Miller CMOS op-amp in ngspice, at five corners of process, supply and temperature.

The cost is the supply current at its worst corner. Gain, bandwidth, phase margin and settling time
are limited.
"""

from __future__ import annotations

import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.problems.task import Unavailable
from mmfbo import Limit, Real

NETLIST = """two-stage Miller op-amp
.param w1={{w1}} w3={{w3}} w6={{w6}} m7={{m7}} l={{l}} cc={{cc}} rz={{rz}} ib={{ib}}
.temp @temp@
.model n nmos level=1 vto={0.45+@dvn@} kp={220u*@kn@} gamma=0.45 phi=0.8
+ lambda={0.06u/l} tox=6n cgso=0.3n cgdo=0.3n cj=1m
.model p pmos level=1 vto={-0.47-@dvp@} kp={70u*@kp@} gamma=0.4 phi=0.8
+ lambda={0.08u/l} tox=6n cgso=0.3n cgdo=0.3n cj=1.1m
.subckt ota inp inn out vdd
Ib vdd b {ib*@ki@}
M8 b b 0 0 n w=4u l={l}
M5 t b 0 0 n w=16u l={l}
M1 a inn t 0 n w={w1} l={l} ad={w1*0.5u} as={w1*0.5u}
M2 c inp t 0 n w={w1} l={l} ad={w1*0.5u} as={w1*0.5u}
M3 a a vdd vdd p w={w3} l={l} ad={w3*0.5u}
M4 c a vdd vdd p w={w3} l={l} ad={w3*0.5u}
M6 out c vdd vdd p w={w6} l={l} ad={w6*0.5u}
M7 out b 0 0 n w={4u*m7} l={l} ad={2p*m7}
Rz c z {rz*@kr@}
Cc z out {cc*@kc@}
CL out 0 5p
.ends
Vdd vdd 0 @vdd@
Vin in 0 dc 0.9 ac 1 pulse(0.9 1.1 2n 0.1n 0.1n 1 2)
X1 in fb out vdd ota
Rfb out fb 1m ac=1e15
Rac fb 0 1e15 ac=1m
.options reltol=1e-5
.control
op
let idd = -i(vdd)
print idd
let vov = @m.x1.m1[vdsat]
print vov
ac dec 10 10 10g
wrdata ac.txt v(out)
let ph = 180 + 180/pi*cph(out)
meas ac a0 find vdb(out) at=10
meas ac ugf when vdb(out)=0
meas ac pm find ph when vdb(out)=0
tran 0.5n 200n
let err = abs(v(out) - v(out)[length(v(out))-1])
meas tran ts when err=2m cross=last
quit
.endc
.end
"""
TYPICAL = dict(temp=27, vdd=1.8, dvn=0, dvp=0, kn=1, kp=1, ki=1, kr=1, kc=1)
CORNERS = {
    "tt": TYPICAL,
    "ss_hot": TYPICAL
    | dict(temp=125, vdd=1.62, dvn=0.05, dvp=0.05, kn=0.88, kp=0.88, ki=0.92, kr=1.15, kc=1.1),
    "ff_cold": TYPICAL
    | dict(temp=-40, vdd=1.98, dvn=-0.05, dvp=-0.05, kn=1.12, kp=1.12, ki=1.08, kr=0.85, kc=0.9),
    "sf_cold": TYPICAL
    | dict(temp=-40, vdd=1.62, dvn=0.05, dvp=-0.05, kn=0.88, kp=1.12, kr=1.15, kc=0.9),
    "fs_hot": TYPICAL
    | dict(temp=125, vdd=1.98, dvn=-0.05, dvp=0.05, kn=1.12, kp=0.88, kr=0.85, kc=0.9),
}
BOUNDS = {
    "w1": Real(2e-6, 100e-6, log=True),
    "w3": Real(2e-6, 100e-6, log=True),
    "w6": Real(10e-6, 400e-6, log=True),
    "m7": Real(2, 60, log=True),
    "l": Real(0.3e-6, 2e-6, log=True),
    "cc": Real(0.5e-12, 5e-12, log=True),
    "rz": Real(200, 20e3, log=True),
    "ib": Real(1e-6, 50e-6, log=True),
}
# A textbook sizing
X0 = dict(w1=15e-6, w3=10e-6, w6=100e-6, m7=20, l=0.7e-6, cc=1.5e-12, rz=1e3, ib=10e-6)
F = np.geomspace(10, 1e10, 91)
SPEC = {
    "gain": [Limit(lower=38, over=(10, 1.01e5), tolerance=3)],
    "a0": [Limit(lower=72, tolerance=3)],
    "ugf": [Limit(lower=20e6, tolerance=2e6)],
    "pm": [Limit(lower=60, tolerance=5)],
    "ts": [Limit(upper=45e-9, tolerance=5e-9)],
    "vov": [Limit(lower=0.06, tolerance=0.01)],  # Level 1 has no weak inversion.
}
GRID = {"gain": F}
TRANSFORM = {"gain": "db"}
COST = "idd"  # in amperes


def require() -> None:
    if shutil.which("ngspice") is None:
        raise Unavailable("the program ngspice is not installed")


def netlist(corner: str) -> str:
    """Return the circuit at one corner, with placeholders for the design."""
    return re.sub(r"@(\w+)@", lambda m: repr(CORNERS[corner][m[1]]), NETLIST)


def simulate(x: Any, corner: str) -> dict[str, Any]:
    """Run ngspice once. A measure that fails is NaN."""
    values = dict(zip(BOUNDS, map(float, x), strict=True))
    text = re.sub(r"\{\{(\w+)\}\}", lambda m: repr(values[m[1]]), netlist(corner))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.cir").write_text(text)
        log = subprocess.run(
            ["ngspice", "-b", "a.cir"], cwd=folder, capture_output=True, text=True
        ).stdout
        ac = np.loadtxt(Path(folder, "ac.txt"))
    found = dict(re.findall(r"^(\w+)\s*=\s*(\S+)", log, re.M))
    out = {k: float(found.get(k, "nan")) for k in ("a0", "ugf", "pm", "ts", "vov", "idd")}
    return out | {"gain": ac[:, 1] + 1j * ac[:, 2]}


# The best that is known
BEST_COST = 2.539e-05
BEST = [2.132517e-06, 2e-06, 3.468517e-05, 3.708889, 3e-07, 5e-13, 20000.0, 2.660231e-06]
