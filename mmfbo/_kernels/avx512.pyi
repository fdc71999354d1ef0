from mmfbo._kernels.plain import *  # noqa: F403
