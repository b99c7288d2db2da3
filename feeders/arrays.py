"""The array type used in annotations. Docstrings give each array's shape and unit."""

from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]
