"""The table of colours for clusters, and the scales of colour for values."""

from functools import cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

# Six of Okabe and Ito's colours, which readers with red-green colour blindness can tell apart.
# Each later one is as far as can be, by CIEDE2000, from those before it, among the colours #rgb
# that show on white and on black (lightness 32 to 88) and are not grey (chroma over 16).
_COLORS = """
0072b2 e69f00 009e73 cc79a7 56b4e9 d55e00 7700bb 555500 bbee33 991133 ffccbb 005555 88eedd ddccff
aaaa88 9966ff ff2244 775577 774422 669900 aa8877 11dd77 116633 8888aa 997722 cc0099 008899 1144aa
ff8866 ff55ff bb1100 eedd88 99aaff 77aaaa 777755 bbddaa ffaabb bbaa00 aaddee aa6666 6666aa ff2288
cc99ff 5544ff 882266 4488ff 668877 447700 007766 ff8822 bb00ee 00ff00 00ccdd ffaaee ddaa77 ffcc00
886655 9966aa 775500 77bb99 ee7788 88bb66 aa4466 997788 336677 774444 777700 11aa44 ff2200 554488
ddccaa 99bb00 445533 ccddff bb99aa aa5533 44cc00 0066ff 779966 cc2244 998866 aa6611 338844 999944
aaaacc 00eebb 884499 cc7766 aa88bb 00bbaa ee33bb ccaa99 dddd00 8888dd 0000ff 445577 bb8855 ffcc77
99ee77 bbbb66 665533 446655 335500 bb9944 883322 99ccff ffccee ff88bb 4499bb 8855cc 447777 005588
bb8888 bb77dd ff6622 1199ee ffaa99 00aabb dd0066 cc5544 994400 88cccc 99eebb 5577bb ccdd88 bb5599
cc7700 7799bb ccaadd ff66cc dd8855 664455 998800 5544bb dd33ee dd5566 66eeff dd0022 ff6666 88bbcc
00bb77 557744 885566 997755 ffaa77 778844 009999 ddaaaa ee88ee bb44bb 6677ff 881188 aa0055 666633
666688 448866 8800ff 8877bb 886633 00ccff aa99dd 776611 ddbb55 994444 cc4400 cccc99 77cc88 007799
66aaff aa1122 559988 006600 887799 008800 aa00bb ee6699 ffaa55 bb7755 887744 aabbdd 994477 aaddcc
aa88ff 3388bb 00ddcc bb6688 446699 996688 99aa66 bbaa88 ffcc99 cc66bb 225544 dd99bb 885522 558899
88aa88 883355 6666dd dd2288 778866 ff0066 bb8800 ffbb33 aabb99 3355cc 663399 664477 88dd22 556611
9944ff bb9977 66aa77 dd6644 559944 aa9966 44ccaa cc88cc 44aa00 aa0088 885544 ee9999 998844 22eeee
bbbbff 664433 778800 005566 555533 cc8899 ddaa55 667799 55bbbb 77aa99 ffcccc 996644 aa99bb eebbcc
bb5566 aacc55 aa6655 0077ee ff5544 bb2277 991100 aa55dd eebbff aa4433 88ccee 558888 77ee99 88aa33
558822 dd9988 667733 77ccbb
"""
COLORS = np.frombuffer(bytes.fromhex(_COLORS), "3u1")

Scale = Literal["viridis", "plasma", "Greys", "RdBu_r"]
# Evenly spaced samples of the colour maps of these names, so that drawing need not import
# matplotlib: viridis and plasma (Smith and van der Walt, CC0), and two of Brewer's ColorBrewer.
_SCALES = {
    "viridis": "440154 471365 482374 46327e 424086 3d4e8a 365c8d 31688e 2c738e 277f8e 238a8d "
    "1f968b 1fa187 26ad81 35b779 4ac16d 65cb5e 81d34d a0da39 c0df25 dfe318 fde725 ",
    "plasma": "0d0887 2a0593 3f049c 5302a3 6600a7 7801a8 8b0aa5 9c179e ab2494 b83289 c5407e "
    "d14e72 db5c68 e56a5d ed7953 f48849 f99a3e fdab33 febd2a fcd025 f7e425 f0f921 ",
    "Greys": "ffffff f0f0f0 d9d9d9 bdbdbd 969696 737373 525252 252525 000000 ",
    "RdBu_r": "053061 2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b 67001f ",
}


def colored(values: NDArray[Any], scale: Scale, limits: tuple[float, float]) -> NDArray[np.uint8]:
    """Return the RGB colours of values on a scale. NaN has the colour of the lower limit."""
    steps = (values - limits[0]) * (256 / (limits[1] - limits[0]))
    return np.asarray(_table(scale).take(np.fmin(np.fmax(steps, 0), 255).astype(np.uint8), axis=0))


@cache
def _table(scale: Scale) -> NDArray[np.uint8]:
    samples = np.frombuffer(bytes.fromhex(_SCALES[scale]), "3u1")
    places = np.linspace(0, len(samples) - 1, 256)
    channels = [np.interp(places, np.arange(len(samples)), channel) for channel in samples.T]
    return np.column_stack(channels).round().astype(np.uint8)
