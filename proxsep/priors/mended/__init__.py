"""pyproximal's classes as subclasses that check their arguments, and whose prox is that of their
value. Each keeps the library's own mathematics where that is right, and else says why not.
"""

from proxsep.priors.mended import compositions as compositions
from proxsep.priors.mended import entrywise as entrywise
from proxsep.priors.mended import norms as norms
from proxsep.priors.mended import quadratics as quadratics
from proxsep.priors.mended import sets as sets
from proxsep.priors.mended import total_variation as total_variation
