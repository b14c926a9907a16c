"""`eyecell vessels`: writes the vessel probability as vessels.png, and a report."""

from pathlib import Path

import cv2
import numpy as np

from eyecell.evaluation.reports.page import Picture, new_axes, write_report
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files.images import encode_image
from eyecell.geometry.spatial import Array
from eyecell.vision.vessel_probability import find_field


def report_vessels(image: Array, probability: Array, out: Path, source: str) -> list[Metric]:
    levels = np.rint(255 * probability).astype(np.uint8)
    (out / "vessels.png").write_bytes(encode_image(levels))
    share = 100 * int(np.sum(levels > 127)) / max(int(find_field(image).sum()), 1)
    metrics = [Metric("vessel_share_percent", "Vessels' share of the field", share, "%")]
    rgb = cv2.cvtColor(image, cv2.COLOR_GRAY2RGB if image.ndim == 2 else cv2.COLOR_BGR2RGB)
    pictures = []
    views = ("Image", source, rgb), ("Vessels", "Their probability, from black to white.", levels)
    for title, caption, shown in views:
        figure, axes = new_axes("px", "", 4.8)
        axes.imshow(shown, "gray", vmin=0, vmax=255)
        pictures.append(Picture(title, caption, figure))
    write_report(out, "eyecell: vessels", f"{source}. The result is vessels.png.", {"input": source}, metrics, pictures)
    return metrics
