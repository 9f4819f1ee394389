"""The main job: a ray-traced scene, a configured surface, and throughput from decoded bits."""

import numpy as np
import sionna.rt as rt

import sionna_ris_bf as rb

scene = rt.load_scene(rt.scene.simple_street_canyon)
scene.frequency = 28e9
scene.tx_array = rt.PlanarArray(num_rows=8, num_cols=8, pattern="iso", polarization="V")
scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=2, pattern="iso", polarization="V")
scene.add(rt.Transmitter("bs", position=[-20, 0, 10]))
for k, (x, y) in enumerate([(21, -30), (24, -31), (18, -34), (27, -27)]):
    scene.add(rt.Receiver(f"user-{k}", position=[x, y, 1.5]))

ris = rb.RIS(position=[31.45, -10, 6], num_rows=64, num_cols=64, orientation=[np.pi, 0, 0])
paths = rb.trace(scene, ris, max_depth=4, refraction=False)  # Sionna's buildings are hollow.
subbands = paths.channels((np.arange(8) - 3.5) * 100e6 / 8)  # Each has its own precoders.
band = paths.channels((np.arange(32) - 15.5) * 100e6 / 32)  # The link is measured more finely.

for method in ("no-ris", "spgm"):
    solution = rb.optimize(subbands, power=1.0, noise_power=rb.dbm_to_watts(-87), method=method)
    link = rb.simulate_link(band, solution, bandwidth=100e6, num_blocks=30)
    print(
        f"{method:>6}: {solution.evaluate(band).mean():.2f} bit/s/Hz a user, "
        f"{link.total_throughput / 1e6:.0f} Mbit/s in all, BLER {link.bler.round(2)}"
    )
