"""Map a line's position, width and strength across a sample, from a spectrum at each pixel.

The spectra are made up here, with noise and one dead pixel, so that the truth is known.

    python examples/spectra.py
"""

import os
import time
import warnings

import numpy as np
from numba import njit

import mmfbo

SHIFT = np.linspace(500, 540, 161)  # the Raman shift, in 1/cm
BOUNDS = {"position": (514, 526), "width": (1.5, 6), "height": (0.2, 2), "baseline": (0, 0.5)}
NOISE = 0.005


@njit
def spectrum(x):
    """Return a Lorentzian line on a flat baseline."""
    position, width, height, baseline = x
    return baseline + height / (1 + ((SHIFT - position) / width) ** 2)


def sample(side):
    """Return the true parameters and the spectra of side × side pixels, with a strained spot."""
    u, v = np.meshgrid(*[np.linspace(-1, 1, side)] * 2)
    spot = np.exp(-4 * (u**2 + v**2))
    truth = np.stack([521 - 4 * spot, 2.5 + 2 * spot, 1.2 + 0.4 * u, 0.2 + 0.1 * v], axis=-1)
    image = np.apply_along_axis(spectrum, -1, truth)
    image += NOISE * np.random.default_rng(0).standard_normal(image.shape)
    image[0, 1] = np.nan
    return truth, image


def main(side=60):
    truth, image = sample(side)
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* targets failed")  # They are listed below.
        fits = mmfbo.minimize_many(
            spectrum,
            BOUNDS,
            image.reshape(-1, len(SHIFT)),
            budget=60,
            workers=os.cpu_count() or 1,
            # A fit is done once it is within the noise's reach at every point.
            tolerance=5 * NOISE,
            goal=1,
            rng=0,
        )
    print(f"{fits}\nin {time.perf_counter() - began:.1f} s")
    for row, why in fits.failures.items():
        print(f"pixel {divmod(row, side)} failed: {why}")
    errors = np.abs(fits.x.reshape(truth.shape) - truth)
    for j, name in enumerate(fits.names):
        print(f"{name:9} median error {np.nanmedian(errors[..., j]):.4f}")
    return fits, errors


if __name__ == "__main__":
    main()
