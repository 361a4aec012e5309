"""The Zambezi benchmark, from the case file beside this script and the data that it names.

python -m experiments.zambezi [trace] [fronts] [energy]
"""

import sys

from experiments.zambezi import check_trace, fronts, most_energy

PARTS = {"trace": check_trace, "fronts": fronts, "energy": most_energy}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name].report()
