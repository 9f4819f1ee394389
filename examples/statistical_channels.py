"""The surface's gain on one geometry under two statistical models, without the ray tracer."""

import sionna_ris_bf as rb

bs, users = [0, 0, 10], {"user_center": [90, -25, 1.5], "user_radius": 8, "num_users": 2}
ris = rb.RIS([100, 0, 6], num_rows=24, num_cols=24, look_at=[80, -20, 6])

models = {
    "Rician": rb.RicianModel(
        num_tx_ant=8,
        num_elements=(24, 24),
        num_rx_ant=1,
        tx_position=bs,
        ris_position=ris.position,
        **users,
    ),
    # The Rician model's path loss has no carrier; its law for the hops belongs to 2.4 GHz.
    "TR 38.901 UMi": rb.TR38901Model(
        ris, frequency=2.4e9, tx_position=bs, tx_array={"num_cols": 8}, **users
    ),
}

for name, model in models.items():
    channels = model.sample(3, seed=0)
    for method in ("no-ris", "lbfgs"):
        solution = rb.optimize(channels, power=0.1, noise_power=1e-12, method=method)
        print(f"{name:14} {method:7} {solution.weighted_sum_rate.round(1)} bit/s/Hz in three draws")
