"""An ordinary Sionna OFDM link whose channel is a street with a surface."""

import numpy as np
import sionna.phy as phy
import sionna.rt as rt

import sionna_ris_bf as rb

scene = rt.load_scene(rt.scene.simple_street_canyon)
scene.frequency = 28e9
scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="tr38901", polarization="V")
scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=2, pattern="iso", polarization="V")
scene.add(rt.Transmitter("bs", position=[-20, 0, 10]))
scene.add(rt.Receiver("user", position=[21, -30, 1.5], velocity=[0, 1, 0]))

phy.config.seed = 0
grid = phy.ofdm.ResourceGrid(
    14, 64, 120e3, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[2, 11]
)
power, noise_power = 0.1, 1.5e-13  # Watts, over the grid's 7.7 MHz.


def bit_error_rate(channel_model):
    """Plain Sionna. The gains are absolute, so the channel is not normalised."""
    no = noise_power / power
    bits = phy.mapping.BinarySource()([8, 1, 1, 4 * grid.num_data_symbols])
    x = phy.ofdm.ResourceGridMapper(grid)(phy.mapping.Mapper("qam", 4)(bits))
    y = phy.channel.OFDMChannel(channel_model, grid)(x, no)
    h, error = phy.ofdm.LSChannelEstimator(grid, interpolation_type="lin")(y, no)
    streams = phy.mimo.StreamManagement(np.ones([1, 1]), 1)
    x_hat, no_eff = phy.ofdm.LMMSEEqualizer(grid, streams)(y, h, error, no)
    bits_hat = phy.mapping.Demapper("app", "qam", 4, hard_out=True)(x_hat, no_eff)
    return float(phy.utils.compute_ber(bits, bits_hat))


# These lines take the place of, say, phy.channel.tr38901.CDL(...).
ris = rb.RIS([31.45, -10, 6], num_rows=64, num_cols=64, orientation=[np.pi, 0, 0])
paths = rb.trace(scene, ris, refraction=False, samples_per_src=100_000)
solution = rb.optimize(paths.channels(), power=power, noise_power=noise_power)
model = paths.channel_model(solution.theta, bandwidth=grid.bandwidth)

print(f"BER with the surface:    {bit_error_rate(model):.4f}")
print(f"BER without the surface: {bit_error_rate(paths.channel_model(0 * solution.theta)):.4f}")

# The same channel as plain NumPy, for any other program.
arrays = paths.export(solution, phy.channel.subcarrier_frequencies(64, 120e3))
np.savez("ris_channel.npz", **arrays)
print({name: array.shape for name, array in arrays.items()})
