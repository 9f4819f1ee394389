"""BER over transmit power, for 16-QAM with and without NR's LDPC code."""

import matplotlib.pyplot as plt
import numpy as np

import sionna_ris_bf as rb

channels = rb.RicianModel().sample(1, seed=0)[0]
solution = rb.optimize(channels, power=1.0, noise_power=rb.dbm_to_watts(-90), method="lbfgs")

powers_dbm = np.arange(20, 35, 2)
settings = {"powers": rb.dbm_to_watts(powers_dbm), "bandwidth": 20e6, "rank": 1, "num_blocks": 8}
curves = {
    "uncoded": rb.ber_curve(channels, solution, uncoded="16qam", **settings),
    "MCS 7": rb.ber_curve(channels, solution, mcs=7, **settings),  # 16-QAM at rate 0.48
}

user = np.argmin(solution.rates)
figure, axes = plt.subplots()
for name, curve in curves.items():
    ber, (low, high) = curve.ber[:, user], curve.ber_interval[:, user].T
    print(f"{name}: BER", *(f"{value:.1e}" for value in ber))
    seen = ber > 0  # Without an error, a run gives only an upper bound.
    axes.semilogy(powers_dbm[seen], ber[seen], "o-", label=name)
    axes.fill_between(powers_dbm[seen], low[seen], high[seen], alpha=0.2)
axes.set(xlabel="Transmit power (dBm)", ylabel="BER of the weakest user")
axes.legend()
figure.savefig("ber_curve.png")
