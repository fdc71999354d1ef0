"""Numbers in engineering notation."""

import numpy as np
import pytest

from mmfbo._base.engineering import engineering


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (47e-6, "A", "47 µA"),
        (-0.5, "V", "-500 mV"),
        (1.23456e7, "Hz", "12.35 MHz"),
        (999.96, "Hz", "1 kHz"),
        (2.5e7, "V/s", "25 MV/s"),
        (1e-21, "A", "1e-21 A"),
        (47e-6, "", "47e-6"),
        (120000, "", "120e3"),
        (0.25, "dB", "0.25 dB"),
        (-1234.4, "deg", "-1234 deg"),
        (61.234, "°", "61.23°"),
        (1500, "mA", "1500 mA"),
        (2e-9, "m²", "2e-9 m²"),
        (-0.0, "V", "0 V"),
        (np.nan, "", "nan"),
        (-np.inf, "dB", "-inf dB"),
        (np.float32(0.1), "s", "100 ms"),
        (np.int64(2000), "Ω", "2 kΩ"),
        (1200 - 50j, "Ω", "(1.2-0.05j) kΩ"),
        (3e-7 - 1e-20j, "", "(300+0j)e-9"),
        (2 + 0j, "", "2"),
    ],
)
def test_a_number_is_written_with_its_unit(value, unit, text):
    assert engineering(value, unit) == text


@pytest.mark.parametrize("digits", [1, 3, 6, 17])
def test_a_bare_number_reads_back_to_its_digits(digits):
    for value in 10 ** np.random.default_rng(0).uniform(-300, 300, 200):
        assert float(engineering(value, digits=digits)) == float(f"{value:.{digits - 1}e}")
