"""What few bits, lossy states, shared drivers and dead cells cost."""

import numpy as np

import sionna_ris_bf as rb

channels = rb.RicianModel(num_elements=(20, 20)).sample(1, seed=0)[0]
layout = rb.RIS(position=[200, 0, 0], num_rows=20, num_cols=20)
measured = np.array([0.9, 0.6, 0.7, 0.85]) * np.exp(1j * np.radians([0, 100, 185, 260]))

surfaces = {
    "ideal": {},
    "1 bit": {"num_bits": 1},
    "measured states": {"states": measured},
    "driven by column": {"groups": layout.tiles(20, 1)},
    "a tenth dead": {"dead": np.random.default_rng(0).random(400) < 0.1},
}
solutions = {}
for name, hardware in surfaces.items():
    solutions[name] = rb.optimize(channels, power=1, noise_power=1e-12, method="lbfgs", **hardware)
    print(f"{name:18} {solutions[name].weighted_sum_rate:.2f} bit/s/Hz")

# The rows x columns table of state indices that a controller loads.
table = layout.to_grid(solutions["measured states"].states)[0]
np.savetxt("states.csv", table, fmt="%d", delimiter=",")
