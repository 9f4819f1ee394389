"""Two surfaces optimised jointly, and a dual-polarised one."""

from dataclasses import replace

import numpy as np
import sionna.rt as rt

import sionna_ris_bf as rb

scene = rt.load_scene(rt.scene.simple_street_canyon)
scene.frequency = 28e9
scene.tx_array = rt.PlanarArray(num_rows=2, num_cols=4, pattern="tr38901", polarization="cross")
scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="VH")
scene.add(rt.Transmitter("bs", position=[-20, 0, 10]))
scene.add(rt.Receiver("left", position=[21, -30, 1.5]))
scene.add(rt.Receiver("right", position=[27, -27, 1.5]))

low = rb.RIS([31.45, -10, 6], num_rows=64, num_cols=64, orientation=[np.pi, 0, 0])
high = replace(low, position=[31.45, -10, 9])

for name, surfaces in {
    "one surface": [low],
    "two surfaces": [low, high],
    "one dual-polarised": [replace(low, polarization="VH")],
}.items():
    channels = rb.trace(scene, surfaces, refraction=False, samples_per_src=100_000).channels()
    solution = rb.optimize(channels, power=1.0, noise_power=2e-12)
    # Theta holds the surfaces one after the other. Each grid is [polarisations, rows, columns].
    parts = np.split(solution.theta, np.cumsum([ris.num_elements for ris in surfaces])[:-1])
    grids = [ris.to_grid(part).shape for ris, part in zip(surfaces, parts, strict=True)]
    print(f"{name:20} {solution.weighted_sum_rate:.2f} bit/s/Hz, phases {grids}")
