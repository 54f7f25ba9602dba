"""The ratios in Tables 1 to 5 of El Housni, Foussoul and Goyal (arXiv 2112.00868).

Table 2's column is printed there as z(LP-PDB) / z(FL-RLT), but its figures are the inverse.
"""

BILINEAR_SIZES = (10, 20, 30, 40, 50, 100, 500, 1000)
TWO_STAGE_SIZES = (20, 40, 60, 80, 100, 500, 1000)

# Each list follows the sizes, and ends where the paper's three hours did.
TABLE_1 = {
    "SOL-RLT / ALG1": [0.816, 0.451, 0.400, 0.381, 0.374, 0.329],
    "SOL-RLT / ALG2": [0.763, 0.418, 0.354, 0.331, 0.332, 0.280],
    "ALG1 / PDB": [0.913, 0.841, 0.805, 0.768],
    "ALG2 / PDB": [0.976, 0.907, 0.910, 0.883],
    "ALG1 / ALG2": [0.935, 0.927, 0.885, 0.870, 0.887, 0.850, 0.808, 0.835],
}
TABLE_2 = {"FL-RLT / LP-PDB": [0.779, 0.789, 0.803, 0.819, 0.834, 0.869]}
TABLES_3_TO_5 = {
    20: {
        "LP-AR / EG": [1.0] * 7,
        "LP-AR / AFF": [1.304, 1.226, 1.248, 1.207, 1.196],
        "AFF / LB": [1.197, 1.303, 1.310, 1.298, 1.299],
    },
    50: {
        "LP-AR / EG": [1.0] * 7,
        "LP-AR / AFF": [1.389, 1.263, 1.227, 1.212, 1.190],
        "AFF / LB": [1.347, 1.436, 1.461, 1.472, 1.420],
    },
    100: {
        "LP-AR / EG": [1.0] * 7,
        "LP-AR / AFF": [1.369, 1.285, 1.230, 1.200, 1.186],
        "AFF / LB": [1.381, 1.521, 1.588, 1.561, 1.634],
    },
}
