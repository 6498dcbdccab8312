"""How many warps a multiprocessor of an A100 can hold, by the rules of CUDA's ``cuda_occupancy.h``."""

from dagc.backends.cuda.plan import WARP, Launch

_WARPS, _BLOCKS, _REGISTERS, _PARTITIONS, _REGISTER_STEP = 64, 32, 65_536, 4, 256
_SHARED, _USUAL_SHARED, _RESERVED, _SHARED_STEP = 164 << 10, 48 << 10, 1 << 10, 128


def warps_on_sm_80(launch: Launch, registers: int) -> int:
    """Of 64, with the default launch shape. ``registers`` is for a thread, as ptxas reports it."""
    block = launch.default_block(_USUAL_SHARED)
    per_warp = -(-registers * WARP // _REGISTER_STEP) * _REGISTER_STEP
    per_block = -(-(launch.shared_bytes(block) + _RESERVED) // _SHARED_STEP) * _SHARED_STEP
    warps = min(_REGISTERS // _PARTITIONS // per_warp * _PARTITIONS, _WARPS)
    return min(warps // (block // WARP), _SHARED // per_block, _BLOCKS) * block // WARP
