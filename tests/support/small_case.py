"""A three-bus MATPOWER case of our own, as text and as matrices."""

BUS = [
    [30, 3, 120, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
    [4, 1, 75, 0, 5, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
    [900, 4, 33, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
]
GEN = [
    [30, 0, 0, 50, -50, 1, 100, 1, 160, 10],
    [4, 0, 0, 50, -50, 1, 100, 0, 70, 0],
    [4, 0, 0, 50, -50, 1, 100, 1, 90, 0],
    [900, 0, 0, 50, -50, 1, 100, 1, 40, 0],
]
BRANCH = [
    [30, 4, 0, 0.2, 0, 0, 0, 0, 0, 0, 1],
    [4, 900, 0, 0.3, 0, 80, 0, 0, 0, 0, 1],
    [4, 30, 0, 0.4, 0, 60, 0, 0, 0.95, 90, 1],
    [4, 30, 0, 0.5, 0, 60, 0, 0, 0, 0, 0],
]
GENCOST = [
    [2, 0, 0, 3, 0.02, 14, 100, 0, 0, 0],
    [2, 0, 0, 3, -1, 0, 0, 0, 0, 0],
    [1, 0, 0, 3, 0, 0, 50, 600, 90, 1400],
    [2, 0, 0, 2, 9, 0, 0, 0, 0, 0],
]
FIELDS = {"baseMVA": 100, "bus": BUS, "gen": GEN, "branch": BRANCH, "gencost": GENCOST}


def _matrix(name):
    rows = "".join("\t" + " ".join(map(str, row)) + ";\n" for row in FIELDS[name])
    return f"mpc.{name} = [\n{rows}];\n"


# The rows of bus begin on line 5, of gen on 10, of branch on 16 and of gencost on 22; line 26 is the last.
TEXT = "function mpc = small\nmpc.version = '2';\nmpc.baseMVA = 100;\n" + "".join(
    map(_matrix, list(FIELDS)[1:])
)
