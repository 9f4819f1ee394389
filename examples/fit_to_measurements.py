"""Fit a set-up's loss, and a constant added to every state, to measurements of your own surface.

A data sheet leaves out what a tile reflects whatever its setting: the frame, the gaps, the bias
lines. That shows in the specular lobe, and one complex constant stands for most of it.

Replace `measured_db` with your own S21 in dB, gated to the surface's echo, and describe your bench
above it. Use several frequencies: one alone leaves the constant ambiguous. Here S21 is
simulated, with a known constant and loss for the fit to find again.
"""

import numpy as np
import sionna.rt as rt
from scipy.optimize import least_squares

import sionna_ris_bf as rb

CARRIER, OFFSETS = 3.5e9, np.linspace(-100e6, 100e6, 5)
TX_DEG, RX_DEG, AIMS_DEG, DISTANCE = -30, np.arange(-60, 61, 5), [-50, -10, 5, 50], 8.0

# With your own data sheet: rb.Cell.load("cell.csv")
cell = rb.Cell.resonant([0.56e-12, 0.72e-12], np.linspace(3.3e9, 3.7e9, 81))
tile = rb.RIS([0, 0, 0], 16, 16, pitch=(0.03, 0.03), cell=cell)


def on_arc(degrees):
    return [DISTANCE * float(f(np.radians(degrees))) for f in (np.cos, np.sin)] + [0.0]


def setting(aim_deg):
    """The columns' states that steer the beam. For a table of your own: tile.from_grid(table)."""
    across = tile.cell_positions(CARRIER)[:, 1] * CARRIER / 299_792_458
    return (across * np.sin(np.radians([TX_DEG, aim_deg])).sum() % 1 < 0.5).astype(int)


scene = rt.load_scene()  # Empty, like an anechoic chamber.
scene.frequency = CARRIER
scene.tx_array = scene.rx_array = rt.PlanarArray(
    num_rows=1, num_cols=1, pattern=rb.horn(17), polarization="V"
)
scene.add(rt.Transmitter("tx", on_arc(TX_DEG), look_at=[0, 0, 0]))
for angle in RX_DEG:
    scene.add(rt.Receiver(f"rx{angle}", on_arc(angle), look_at=[0, 0, 0]))
channels = rb.trace(scene, tile, direct=False).channels(OFFSETS)

# Both are [setting, frequency, receiver]. A constant c on every cell adds c * uniform.
nominal = channels.composite(states=[setting(aim) for aim in AIMS_DEG])[..., 0, 0]
uniform = rb.composite(channels.G, channels.U, channels.D, np.ones(tile.num_elements))[..., 0, 0]


def predicted_db(real, imaginary, loss_db):
    return 20 * np.log10(np.abs(nominal + complex(real, imaginary) * uniform)) - loss_db


measured_db = predicted_db(-0.2, 0.15, 2.5) + np.random.default_rng(0).normal(0, 0.5, nominal.shape)

# Each setting's beam and its specular lobe. Side lobes and nulls hold a chamber's echoes too.
lobes = np.array([np.isin(RX_DEG, [aim, -TX_DEG]) for aim in AIMS_DEG])


def errors_db(values):
    return (predicted_db(*values) - measured_db).swapaxes(1, 2)[lobes].ravel()


# Magnitudes alone leave local minima, so the search starts in each quadrant.
starts = [(x, y, 0) for x in (-0.3, 0.3) for y in (-0.3, 0.3)]
fit = min((least_squares(errors_db, x, loss="soft_l1") for x in starts), key=lambda f: f.cost)
constant, loss_db = complex(*fit.x[:2]), fit.x[2]

print(f"constant {constant:.2f}, loss {loss_db:.1f} dB")
for name, values in (("data sheet alone", (0, 0, 0)), ("fitted", fit.x)):
    print(f"{name}: {np.sqrt(np.mean(errors_db(values) ** 2)):.1f} dB rms")

# With the loss in it, the corrected cell predicts this bench's S21.
corrected = rb.Cell((cell.coefficients + constant) * 10 ** (-loss_db / 20), cell.frequencies)
print(corrected)
