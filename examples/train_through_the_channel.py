"""The rates are differentiable: train your own model of the phases through them."""

import tensorflow as tf

import sionna_ris_bf as rb

channels = rb.RicianModel(num_tx_ant=8, num_elements=256, num_users=1).sample(1, seed=0)[0]
angles = tf.Variable(tf.zeros(256))  # In your code, the output of a network.
optimizer = tf.keras.optimizers.Adam(0.2)


@tf.function
def train_step():
    with tf.GradientTape() as tape:
        h = channels.composite(tf.complex(tf.cos(angles), tf.sin(angles)))
        precoders = tf.linalg.adjoint(h) / tf.norm(h)  # Maximum ratio, at 1 W.
        loss = -tf.reduce_sum(rb.user_rates(h, precoders, noise_power=1e-12))
    optimizer.apply_gradients([(tape.gradient(loss, angles), angles)])
    return -loss


rates = [float(train_step()) for _ in range(60)]
print(f"{rates[0]:.2f} bit/s/Hz before training, {rates[-1]:.2f} after")
