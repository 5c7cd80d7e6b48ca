"""Optima of public grid cases, found by other tools (bisection on the price, HiGHS, PYPOWER)."""

from typing import NamedTuple


class Answer(NamedTuple):
    agents: int
    demand: float
    cost: float
    price: float | None = None


SINGLE = {
    "case9": Answer(3, 315.00, 5216.026608, 24.044190),
    "case14": Answer(5, 259.00, 7642.591777, 39.016153),
    "case30": Answer(6, 189.20, 565.205966, 3.789196),
    "case118": Answer(54, 4242.00, 125947.881418, 39.381368),
    "case300": Answer(69, 23527.15, 706292.324244, 40.026163),
    "case_ACTIVSg2000": Answer(432, 67109.21, 1201320.784332, 18.499676),
    "pglib_opf_case5_pjm": Answer(5, 1000.00, 14810.000000, 30.000000),
    "pglib_opf_case24_ieee_rts": Answer(33, 2850.00, 61001.240312, 49.673952),
    "pglib_opf_case30_as": Answer(6, 283.40, 767.602100, 3.390527),
    "pglib_opf_case30_ieee": Answer(6, 283.40, 5639.294038, 52.182254),
    "pglib_opf_case39_epri": Answer(10, 6254.23, 132279.511085, 32.306483),
    "pglib_opf_case73_ieee_rts": Answer(99, 8550.00, 183003.720937, 49.673952),
    "pglib_opf_case118_ieee": Answer(54, 4242.00, 93026.729546, 25.758442),
    "pglib_opf_case200_activ": Answer(38, 1475.69, 27479.643306, 6.710000),
    "pglib_opf_case300_ieee": Answer(69, 23527.15, 481087.850383, 32.621266),
    "pglib_opf_case588_sdet": Answer(95, 10661.11, 298183.392689, 25.321525),
    "case30pwl": Answer(6, 189.20, 5732.800000, 44.000000),
    "case_RTS_GMLC": Answer(96, 8550.00, 225806.071583, 34.009286),
}
DAY = {
    "pglib_opf_case30_as": Answer(6, 283.40, 63579.677514),
    "case118": Answer(54, 4242.00, 10333310.227705),
}
LINE_LIMITS = {
    "pglib_opf_case5_pjm": Answer(5, 1000.00, 17479.896926),
    "pglib_opf_case30_ieee": Answer(6, 283.40, 7504.440462),
    "pglib_opf_case39_epri": Answer(10, 6254.23, 136816.156074),
}

# The paper's example, by demand: the price and z.
PAPER = {
    0: (3.168032787, [14.60040984, 2.80054645, -11.88524590, -13.86612022, 8.35040984]),
    259: (6.734590164, [59.18237705, 62.24316940, 39.06557377, 45.57650273, 52.93237705]),
}

# The load behind DAY, in quarter-hours. Interpolated from ca/2015-06-01_reserves_0.json of PGLib-UC (IEEE PES
# Task Force on Benchmarks for Validation of Emerging Power System Algorithms; California ISO data curated by
# Knueven, Ostrowski and Watson), licensed CC BY 4.0, https://creativecommons.org/licenses/by/4.0/.
# fmt: off
DAY_PROFILE = [
    22212.88, 21988.55, 21764.22, 21539.89, 21315.56, 21187.53, 21059.49, 20931.45,
    20803.42, 20772.28, 20741.14, 20710.01, 20678.87, 20801.94, 20925.01, 21048.08,
    21171.15, 21486.30, 21801.46, 22116.61, 22431.76, 22848.06, 23264.36, 23680.66,
    24096.96, 24579.67, 25062.39, 25545.10, 26027.82, 26335.51, 26643.19, 26950.88,
    27258.57, 27459.92, 27661.26, 27862.60, 28063.95, 28217.12, 28370.29, 28523.46,
    28676.63, 28713.83, 28751.03, 28788.24, 28825.44, 28795.74, 28766.04, 28736.35,
    28706.65, 28721.86, 28737.06, 28752.26, 28767.47, 28877.90, 28988.33, 29098.77,
    29209.20, 29296.90, 29384.61, 29472.32, 29560.02, 29611.47, 29662.91, 29714.35,
    29765.80, 29761.61, 29757.42, 29753.22, 29749.03, 29708.16, 29667.29, 29626.42,
    29585.55, 29558.01, 29530.48, 29502.94, 29475.41, 29611.58, 29747.75, 29883.91,
    30020.08, 29798.25, 29576.43, 29354.60, 29132.77, 28564.73, 27996.68, 27428.64,
    26860.60, 26297.25, 25733.90, 25170.55, 24607.20, 24008.62, 23410.04, 22811.46,
]
# fmt: on


def write_day_profile(folder):
    path = folder / "day.csv"
    path.write_text("load\n" + "".join(f"{load}\n" for load in DAY_PROFILE))
    return path
