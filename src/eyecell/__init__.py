"""A ROS 2 node graph for a retinal-surgery robot cell. Research software, not a medical device."""

import sys

from eyecell.core.import_aliases import AliasFinder

__version__ = "0.1.0"

sys.meta_path.insert(0, AliasFinder())
