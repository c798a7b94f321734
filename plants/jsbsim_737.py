"""The Boeing 737 of the JSBSim flight simulator, in its plane of symmetry. Needs the `jsbsim` extra."""

import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Our name and unit, JSBSim's name in a linearisation, and its property.
STATES = {
    "speed": ("ft/s", "Vt", "velocities/vt-fps"),
    "angle_of_attack": ("rad", "Alpha", "aero/alpha-rad"),
    "pitch": ("rad", "Theta", "attitude/theta-rad"),
    "pitch_rate": ("rad/s", "Q", "velocities/q-rad_sec"),
    "altitude": ("ft", "Alt", "position/h-sl-ft"),
}
INPUTS = {"throttle": "ThtlCmd", "elevator": "DeCmd"}
_FULL_TRIM = 1


class Boeing737:
    """Trimmed for level flight. The inputs are JSBSim's normalised commands."""

    def __init__(self, altitude_ft: float, speed_fps: float) -> None:
        try:
            import jsbsim
        except ImportError:
            raise ValueError("this needs JSBSim: install the project with its jsbsim extra") from None

        jsbsim.FGJSBBase().debug_lvl = 0  # type: ignore[no-untyped-call, unused-ignore]
        self._simulator = simulator = jsbsim.FGFDMExec(None)
        with tempfile.TemporaryDirectory() as folder:
            _copy_without_ports(Path(jsbsim.get_default_root_dir()), Path(folder))
            simulator.set_aircraft_path(folder)
            simulator.load_model("737")
        simulator["ic/h-sl-ft"], simulator["ic/vt-fps"], simulator["ic/gamma-deg"] = altitude_ft, speed_fps, 0
        simulator["gear/gear-cmd-norm"] = simulator["gear/gear-pos-norm"] = 0
        simulator["propulsion/set-running"] = -1
        simulator.run_ic()
        simulator.do_trim(_FULL_TRIM)

    @property
    def x(self) -> Array:
        return np.array([self._simulator[name] for _, _, name in STATES.values()])

    def linearise(self) -> tuple[Array, Array, Array]:
        """Continuous A and B, and the trimmed input. It disturbs the simulator, so fly another one."""
        import jsbsim

        linear = jsbsim.FGLinearization(self._simulator)
        states = [linear.x_names.index(name) for _, name, _ in STATES.values()]
        inputs = [linear.u_names.index(name) for name in INPUTS.values()]
        A, B = linear.system_matrix[np.ix_(states, states)], linear.input_matrix[np.ix_(states, inputs)]
        return A, B, linear.u0[inputs]

    def advance(self, u: Array, seconds: float) -> None:
        simulator = self._simulator
        simulator["fcs/throttle-cmd-norm[0]"] = simulator["fcs/throttle-cmd-norm[1]"] = u[0]
        simulator["fcs/elevator-cmd-norm"] = u[1]
        for _ in range(round(seconds / simulator.get_delta_t())):
            simulator.run()


def _copy_without_ports(root: Path, folder: Path) -> None:
    """As shipped, the model listens for commands on two network ports."""
    model = ElementTree.parse(root / "aircraft/737/737.xml")
    for port in model.findall("input") + model.findall("output"):
        model.getroot().remove(port)
    (folder / "737").mkdir()
    model.write(folder / "737/737.xml")
