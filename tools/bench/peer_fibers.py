"""Other simulators' split steps, behind one signature and each with its fastest settings.

Both take steps of equal length here. Their rules that limit the Kerr phase instead do not see
spurious four-wave mixing, and took longer to reach the same accuracy.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complexfloating]

_LIGHT_NM_PER_PS = 299_792.458


@dataclass(frozen=True)
class Fiber:
    """Like spans with noiseless amplifiers, in the units of `fiber_link`, for one polarization."""

    spans: int
    span_length: float
    loss: float
    dispersion: float
    #: With Manakov's 8/9.
    gamma: float
    #: In nm.
    wavelength: float
    #: In Hz.
    sample_rate: float


@dataclass(frozen=True)
class Peer:
    name: str
    module: str
    #: (field, fiber, steps a span, threads) to the field at the link's end.
    propagate: Callable[[Samples, Fiber, int, int], Samples]
    threaded: bool
    #: The shape of the field on which it is quickest for each sample.
    best_shape: tuple[int, ...]


def opticommpy(field: Samples, fiber: Fiber, steps: int, threads: int) -> Samples:
    """`ssfm` has two transforms a step, where `manakovSSF` has eight or more.

    It works in double precision whatever it is given, and on one thread.
    """
    from optic.models.channels import ssfm
    from optic.utils import parameters

    settings = parameters()
    settings.Fs = fiber.sample_rate
    settings.Fc = 1e12 * _LIGHT_NM_PER_PS / fiber.wavelength
    settings.Ltotal = fiber.spans * fiber.span_length
    settings.Lspan = fiber.span_length
    # It rounds the count down, so the length must not round up.
    settings.hz = fiber.span_length / steps * (1 - 1e-12)
    settings.alpha = fiber.loss
    settings.D = fiber.dispersion
    settings.gamma = fiber.gamma
    settings.amp = "ideal"
    settings.prgsBar = False
    return ssfm(field, settings)


def sionna(field: Samples, fiber: Fiber, steps: int, threads: int) -> Samples:
    """In single precision, without gradients. `torch.compile` does not make it faster.

    It makes its dispersion table anew in each step, a cost that a batch of fields shares.
    """
    import torch
    from sionna.phy.channel.optical import SSFM

    torch.set_num_threads(threads)
    alpha = fiber.loss * math.log(10) / 10
    span: Any = SSFM(
        alpha=alpha,
        beta_2=-fiber.dispersion * fiber.wavelength**2 / (2 * math.pi * _LIGHT_NM_PER_PS),
        gamma=fiber.gamma,
        length=fiber.span_length,
        n_ssfm=steps,
        sample_duration=1e12 / fiber.sample_rate,
        precision="single",
        device="cpu",
    )
    with torch.inference_mode():
        # Its field is the conjugate of ours.
        wave = torch.from_numpy(field.conj())
        for _ in range(fiber.spans):
            wave = span(wave) * math.exp(alpha * fiber.span_length / 2)
    return wave.numpy().conj()


PEERS = (
    Peer("OptiCommPy", "optic", opticommpy, threaded=False, best_shape=(1 << 15,)),
    Peer("Sionna", "sionna", sionna, threaded=True, best_shape=(16, 1 << 13)),
)
