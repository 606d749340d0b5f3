"""What keeps the imports and pickles of earlier releases working. Importing it sets that up."""

import sys

from metadoe._released._moved import MovedModules

sys.meta_path.append(MovedModules())
