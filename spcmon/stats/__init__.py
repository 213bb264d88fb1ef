"""General statistics that know nothing of windows or plants. Arrays in, results out."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
