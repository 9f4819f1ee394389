"""What diffraction, refraction and diffuse scattering add to a blocked user's links."""

import numpy as np
import sionna.rt as rt

import sionna_ris_bf as rb

scene = rt.load_scene(rt.scene.simple_street_canyon)
scene.frequency = 3.5e9
scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
scene.rx_array = scene.tx_array
scene.add(rt.Transmitter("bs", position=[-20, 0, 10]))
scene.add(rt.Receiver("user", position=[21, -30, 1.5]))
ris = rb.RIS([31.45, -10, 6], num_rows=16, num_cols=16, orientation=[np.pi, 0, 0])


def show(name, refraction=False, **options):
    paths = rb.trace(scene, ris, refraction=refraction, samples_per_src=100_000, **options)
    direct, channels = paths.links()[-1], paths.channels()
    focused = np.abs(channels.U[0, 0]) @ np.abs(channels.G[:, 0])
    print(
        f"{name:14} direct: {10 * np.log10(direct.gains.sum()):6.1f} dB on {len(direct.gains):3} "
        f"paths   focused surface: {20 * np.log10(focused):6.1f} dB"
    )


show("reflection")
show("+ diffraction", diffraction=True)
show("+ refraction", refraction=True)  # Sionna's default. These buildings are hollow.
for material in scene.radio_materials.values():
    material.scattering_coefficient = 0.3
show("+ scattering", diffuse_reflection=True)
