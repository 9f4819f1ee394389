"""Users who differ in antennas, streams and noise; the sum rate against fairness and RZF."""

import sionna_ris_bf as rb

drawn = rb.RicianModel().sample(1, seed=0)[0]
antennas = [2, 2, 1, 1]
channels = rb.Channels(
    drawn.G,
    [u[:count] for u, count in zip(drawn.U, antennas, strict=True)],
    [d[:count] for d, count in zip(drawn.D, antennas, strict=True)],
)
users = {"num_streams": [2, 1, 1, 1], "noise_power": rb.dbm_to_watts([-90, -90, -90, -62])}

for name, options in {
    "sum rate": {},
    "proportional fair": {"objective": "proportional-fair"},
    "RZF, equal power": {"precoder": "rzf"},
}.items():
    solution = rb.optimize(channels, power=1.0, method="lbfgs", **users, **options)
    print(f"{name:18} {solution.rates.round(2)} bit/s/Hz")
