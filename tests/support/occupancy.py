"""The controller's map of one plan, by itself."""

from guardband_controller.calibration.leakages import Leakages
from guardband_controller.calibration.paths import Paths
from guardband_controller.occupancy.occupancy import Occupancy
from guardband_controller.occupancy.other_windows import OtherWindows


def occupancy_of(config):
    """With the window that its nodes report on."""
    (grid,) = config.grids.values()
    others = OtherWindows(Paths(), Leakages(grid.plan), are_measured=False)
    return Occupancy(config, grid, others), grid.window()
