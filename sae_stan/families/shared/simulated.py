"""What the families' simulators share."""

import numpy as np


def area_codes(areas: int) -> np.ndarray:
    return np.arange(1, areas + 1).astype(str)
