"""Run a command that needs a display, with the system libraries that Qt needs on Linux.

display.py virtual COMMAND...   on a virtual display on Linux, and on the screen elsewhere
display.py if-real COMMAND...   only if there is a screen
"""

import ctypes
import os
import shutil
import subprocess
import sys

# Debian and Ubuntu packages, by a library or program that shows them to be there.
LIBRARIES = {
    "libGL.so.1": "libgl1",
    "libEGL.so.1": "libegl1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1 fonts-dejavu-core",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
}
VIRTUAL_LIBRARIES = {"libGLX_mesa.so.0": "libglx-mesa0 libgl1-mesa-dri"}
VIRTUAL_PROGRAMS = {"xvfb-run": "xvfb", "xauth": "xauth"}


def loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def missing_packages(virtual: bool) -> list[str]:
    libraries = LIBRARIES | (VIRTUAL_LIBRARIES if virtual else {})
    missing = [packages for library, packages in libraries.items() if not loads(library)]
    if virtual:
        missing += [package for name, package in VIRTUAL_PROGRAMS.items() if not shutil.which(name)]
    return " ".join(missing).split()


def install(packages: list[str]) -> None:
    """Install with apt-get, if that needs no password."""
    sudo = [] if os.geteuid() == 0 else ["sudo", "--non-interactive"]
    if all(map(shutil.which, ["apt-get", *sudo[:1]])):
        apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        subprocess.call([*apt, "update"])
        subprocess.call([*apt, "install", "--yes", "--no-install-recommends", *packages])


def main(mode: str, *command: str) -> int:
    virtual = mode == "virtual"
    if sys.platform != "linux":
        return subprocess.call(command)
    if not virtual and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        print("There is no display, so napari is not opened.")
        return 0
    if packages := missing_packages(virtual):
        install(packages)
    if packages := missing_packages(virtual):
        sys.exit(
            "napari needs system packages that could not be installed from here. On Debian or "
            f"Ubuntu, run:\n\n    sudo apt-get install {' '.join(packages)}\n\n"
            "Elsewhere, install their equivalents."
        )
    if not virtual:
        return subprocess.call(command)
    screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1600x1000x24"]
    return subprocess.call([*screen, *command], env={**os.environ, "QT_QPA_PLATFORM": "xcb"})


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
