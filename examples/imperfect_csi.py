"""Optimise on estimates, and measure on the truth."""

import sionna_ris_bf as rb

truth = rb.RicianModel().sample(1, seed=0)[0]
settings = {"power": 1.0, "noise_power": 1e-12}

exact = rb.optimize(truth, method="lbfgs", **settings)
print(f"perfect knowledge: {exact.weighted_sum_rate:.2f} bit/s/Hz")

guess = rb.optimize(truth.with_error(-10, seed=1), method="lbfgs", **settings)
achieved = guess.evaluate(truth) @ guess.weights
print(f"-10 dB error: {guess.weighted_sum_rate:.2f} believed, {achieved:.2f} bit/s/Hz achieved")

# A slowly switched surface keeps one theta while the precoders follow the channel.
estimates = truth.with_error(5, seed=2, num_draws=8)
thetas = {
    "one noisy estimate": rb.optimize(estimates[0], method="lbfgs", **settings).theta,
    "a set of eight": rb.optimize(estimates, method="lbfgs", shared_theta=True, **settings).theta[
        0
    ],
}
for name, theta in thetas.items():
    fixed = rb.optimize(truth, method="fixed", theta=theta, **settings)
    print(f"theta from {name}: {fixed.weighted_sum_rate:.2f} bit/s/Hz")
