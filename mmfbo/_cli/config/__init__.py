"""The campaign's TOML file, read and checked."""

from mmfbo._cli.config.campaign import Config, read_config
from mmfbo._cli.config.simulator import Simulator

__all__ = ["Config", "Simulator", "read_config"]
