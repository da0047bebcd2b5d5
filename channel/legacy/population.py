"""The population of release 0.1.0, whose sizes are uniform guesses. Stored runs name its bodies by number."""

import numpy as np

from ..anatomy.body import ADULT_SIZES, CHILD_SIZES, Body, body_of_sizes


def uniform_draw(rng: np.random.Generator) -> Body:
    """Stature runs from the child preset to the adult. On top of it each length varies by 10 %, the girth by 10 %,
    the skin by 20 %, and the fat from 0.6 to 1.4 times; all but the lengths vary together along the limb.
    """
    sizes = CHILD_SIZES + rng.uniform() * (ADULT_SIZES - CHILD_SIZES)
    girth, skin, fat = rng.uniform([0.9, 0.8, 0.6], [1.1, 1.2, 1.4])
    sizes[:, 0] *= rng.uniform(0.9, 1.1, 3)
    return body_of_sizes(sizes * [1, girth, skin, fat, girth])
