"""The campaign's TOML file, read and checked."""

from mmfbo._cli.config.campaign import Config, Simulator, read_config, stated_spread

__all__ = ["Config", "Simulator", "read_config", "stated_spread"]
