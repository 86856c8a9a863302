"""The manual's picture of the explorer, after a click."""

import matplotlib.pyplot as plt
from matplotlib.backend_bases import MouseButton, MouseEvent

import basins
from gallery import RESULTS

plt.switch_backend("agg")
model = basins.load_model("generalist")
explorer = basins.explore(model, alpha=0.86, method="adaptive", sliders=["E2"], show=False)
explorer.wait()
canvas = explorer.figure.canvas
canvas.draw()
x, y = explorer.figure.axes[0].transData.transform((0.0008, 10.5))
for name in ("button_press_event", "button_release_event"):
    canvas.callbacks.process(name, MouseEvent(name, canvas, x, y, MouseButton.LEFT))
explorer.wait()
explorer.figure.savefig(RESULTS / "explorer.png", dpi=120)
explorer.close()
