"""Named numbers, as simulators and scripts write them."""

import math

import pytest

from mmfbo._files.measures import read_measures

# As ngspice 39 prints it.
NGSPICE = """
Circuit: two-stage miller op-amp

Doing analysis at TEMP = 27.000000 and TNOM = 27.000000

No. of Data Rows : 1
idd = 2.544280e-04
 meas tran bad when err=200 cross=last failed!

mx                  =  1.109622e+00 at=  1.792951e-08
mx = 1.109622e+00
av                  =  9.459765e-01 from=  0.000000e+00 to=  1.005565e-08
tr                  =  7.946782e-09 targ=  1.196894e-08 trig=  4.022156e-09
a_very_long_name_of_a_measure_indeed=  1.109622e+00 at=  1.792951e-08
badp                =   failed
i(vdd) = -2.54428e-04
@m.x1.m1[gm] = 4.445205e-04
v(out) = 6.716798e+03,-1.03655e+03
Stack = 0 bytes.
"""
LTSPICE = """Circuit: * C:\\amp.asc
peak: MAX(v(out))=1.25 FROM 0 TO 0.001
level: v(out)=0.5 at 0.0002
cross: v(out)=0.5 AT 0.000693
rise=2.2e-06 FROM 1e-07 TO 2.3e-06
gain: v(out)=(20dB,90°) at 1000
ratio: peak/level=2.5
Measurement "never" FAIL'ed
Date: Mon Jan 06 10:00:00 2025
"""


@pytest.fixture
def read(tmp_path):
    def read(text, *names, unit="", encoding="utf-8"):
        (tmp_path / "run.log").write_text(text, encoding=encoding)
        return read_measures(tmp_path / "run.log", dict.fromkeys(names, unit)).values

    return read


def test_ngspice(read):
    wanted = {
        "IDD": 2.54428e-4, "Mx": 1.109622, "av": 0.9459765, "tr": 7.946782e-9,
        "a_very_long_name_of_a_measure_indeed": 1.109622, "i(Vdd)": -2.54428e-4,
        "@m.x1.m1[gm]": 4.445205e-4, "v(out)": 6716.798 - 1036.55j,
    }  # fmt: skip
    assert read(NGSPICE, *wanted, "at", "targ", "TEMP") == wanted
    failed = read(NGSPICE, "bad", "badp")
    assert len(failed) == 2 and all(map(math.isnan, failed.values()))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le"])
def test_ltspice(read, encoding):
    wanted = {
        "peak": 1.25,
        "level": 0.5,
        "cross": 693e-6,
        "rise": 2.2e-6,
        "gain": 10j,
        "ratio": 2.5,
    }
    assert read(LTSPICE, *wanted, encoding=encoding) == pytest.approx(wanted)
    assert math.isnan(read(LTSPICE, "never", encoding=encoding)["never"])


@pytest.mark.parametrize(
    "text",
    [
        "pm=61.5",
        "\ufeff  PM\t=\t61,5\r\n",
        "pm = 6.15D1;",
        "pm = 61.5 deg  # at 20 MHz",
        "pm = 61.5, gm = 12",
        'pm = "61.5"',
        "pm: 61.5",
        "pm: if(a>=1, b, c)=61.5 at f=2e7",
        "{'step': 1}\npm = 61.5",
        "pm: computing\npm = 61.5",
        "Pm = 1\npm = 61.5",
        '{"pm": 61.5, "log": "pm = 2"}',
        '[{"pm": ["61.5"]}]',
        '{starting}\n{\n  "y": [1, 2],\n  "pm": 61.5\n}\ndone',
    ],
)
def test_spellings_of_one_value(read, text):
    assert read(text, "pm", unit="deg") == {"pm": 61.5}


@pytest.mark.parametrize(
    "text",
    [
        "pm = FAILED",
        "pm =",
        "pm = -nan(ind)",
        "pm = 61\npm = failed",
        '{"pm": null}',
        '{"pm": NaN}',
    ],
)
def test_spellings_of_a_failure(read, text):
    assert math.isnan(read(text, "pm")["pm"])


def test_a_unit_is_not_taken_for_a_prefix(read):
    assert read("w = 5 m", "w", unit="m") == {"w": 5}
    with pytest.raises(ValueError, match="prefixes are not read"):
        read("w = 5m", "w", unit="m")


def test_names_are_told_apart(read):
    assert read("a = 1", "a", "A") == {"a": 1}
    assert read('{"ac": {"gain": 3}, "gain": 4}', "ac.gain", "gain") == {"ac.gain": 3, "gain": 4}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ts = 45n", "line 1: ts is '45n', but its unit is s and prefixes are not read"),
        ("\nts = 45 ms", "line 2: ts is '45 ms'"),
        ("ts = 1 2 3", "'1 2 3'"),
        ("ts = 1,250", "decimal mark or group thousands"),
        ("ts = soon", "one number is needed"),
        ("ts = 1\nts = 2", "ts is 1 in line 1 and 2 in line 2"),
        ("Measurement: ts\n step\tv\n 1\t2\n", "a value for each step"),
        ('{"ts": 1, "ts": 2}', "write it once"),
        ('{"ts": [1, 2]}', "one number is needed"),
        ('{"ts": true}', "one number is needed"),
        ('{"ts": 1,\n"pm": ', "line 2 is not valid JSON"),
    ],
)
def test_what_is_unclear_is_refused(read, text, message):
    with pytest.raises(ValueError, match=r"run\.log: ") as raised:
        read(text, "ts", unit="s")
    assert message in str(raised.value)
