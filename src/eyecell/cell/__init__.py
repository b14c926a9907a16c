"""The whole cell without ROS: its settings, its parts and their wiring, and the runners in one process."""

from eyecell.cell.settings import CellSettings, load_settings

__all__ = ["CellSettings", "load_settings"]
