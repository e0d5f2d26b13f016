"""The reset clock and the Brownian bridge, compiled for the models' kernels."""

from numba.extending import register_jitable

from ..compiled import njit
from ..system import bridge, waits

for _part in (bridge.touch_exponent, bridge.touch_odds):
    register_jitable(error_model="numpy")(_part)

draw_wait_s = njit(error_model="numpy", inline="always")(waits.draw_wait_s)
touch_share = njit(cache=True, error_model="numpy")(bridge.touch_share)
rare_touch_share = njit(cache=True, error_model="numpy")(bridge.rare_touch_share)
