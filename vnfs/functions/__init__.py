"""The five network functions. Each decides, packet by packet, what passes."""

from vnfs.functions.base import Function
from vnfs.functions.firewall import Firewall
from vnfs.functions.ids import Ids
from vnfs.functions.monitor import Monitor
from vnfs.functions.video_optimiser import VideoOptimiser
from vnfs.functions.wan_optimiser import WanOptimiser

FUNCTIONS: dict[str, type[Function]] = {
    "firewall": Firewall,
    "monitor": Monitor,
    "ids": Ids,
    "wan-optimiser": WanOptimiser,
    "video-optimiser": VideoOptimiser,
}
