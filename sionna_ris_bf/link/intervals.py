"""95 % confidence intervals of error rates."""

import numpy as np
from scipy.special import betaincinv

_TAIL = 0.025


def binomial_interval(errors: float, trials: float) -> np.ndarray:
    """Clopper and Pearson's interval for independent trials."""
    low = betaincinv(errors, trials - errors + 1, _TAIL) if errors > 0 else 0.0
    high = betaincinv(errors + 1, trials - errors, 1 - _TAIL) if errors < trials else 1.0
    return np.array([low, high])


def ber_interval(bit_errors: np.ndarray, block_size: int, coded: bool) -> np.ndarray:
    """The interval of the BER, from the bit errors in each block.

    A decoder's errors come in bursts, so the bits count only as the number of independent trials
    that would give the spread seen between the blocks (Korn and Graubard's effective sample size).
    """
    num_blocks = len(bit_errors)
    rates = bit_errors / block_size
    ber = rates.mean()
    trials: float = num_blocks * block_size
    if np.ptp(rates) > 0:
        trials = min(trials, ber * (1 - ber) * num_blocks / rates.var(ddof=1))
    elif coded:  # Nothing shows how large a burst is.
        trials = num_blocks
    return binomial_interval(ber * trials, trials)
