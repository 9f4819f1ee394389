"""Optimise on channels from a MATLAB file, and send the solution back to MATLAB."""

import numpy as np
from scipy.io import loadmat, savemat

import sionna_ris_bf as rb

# A file as MATLAB code often saves it: its own names, and a column h for each user's channel h^H.
drawn = rb.RicianModel(num_tx_ant=8, num_elements=64, num_users=3, num_rx_ant=1).sample(1, seed=0)[
    0
]
savemat("mine.mat", {"G": drawn.G, "hr": drawn.U[:, 0].conj().T, "hd": drawn.D[:, 0].conj().T})

channels = rb.load_channels("mine.mat", names={"U": "hr", "D": "hd"}, conjugate="U,D")
solution = rb.optimize(channels, power=1.0, noise_power=rb.dbm_to_watts(-90))
solution.save("solution.mat", overwrite=True)
print(channels)
print("Rates in bit/s/Hz:      ", solution.rates.round(4))

# The same rates from the two files alone, in the notation of the papers.
mine, result = loadmat("mine.mat"), loadmat("solution.mat")
h = mine["hd"].conj().T + mine["hr"].conj().T @ np.diag(result["theta"][0]) @ mine["G"]
received = np.abs(h @ result["precoders"][:, :, 0].T) ** 2
signal = np.diag(received)
sinr = signal / (received.sum(axis=1) - signal + result["noise_power"][0])
print("Recomputed from the files:", np.log2(1 + sinr).round(4))
