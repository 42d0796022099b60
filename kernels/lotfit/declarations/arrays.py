"""Names for the NumPy arrays that the host side passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]
Texts = NDArray[np.object_]
Column = NDArray[Any]
