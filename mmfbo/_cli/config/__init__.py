"""The campaign's TOML file, read and checked."""

from mmfbo._cli.config.campaign import Config, Simulator, is_file, read_config, stated_spread

__all__ = ["Config", "Simulator", "is_file", "read_config", "stated_spread"]
