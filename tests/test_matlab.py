"""Expected values are Octave's."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as ts
from tsjax import matlab

KNOWN = {
    "-2^-2^2": [[-0.0625]],
    "[1 -2, 3 - 1 (4)]": [[1, -2, 2, 4]],
    "m(:, end)'.*[1 2]": [[3, 12]],
    "m(2:end)": [[4, 2, 5, 3, 6]],
    "v(2:3)": [[2], [4]],
    "100*diff(log2(v)) - mean(v(1:2))": [[98.5], [98.5]],
    "m*v": [[17], [38]],
    "[v v.^2]": [[1, 1], [2, 4], [4, 16]],
    "sum(m)./2.^(0:2)": [[5, 3.5, 2.25]],
    "0:0.1:0.3": [[0, 0.1, 0.2, 0.3]],
    "max(v) + min(1, 2) + round(-2.5) + mod(-1, 3) + size(m, 2)": [[7]],
    "[NaN(1, 1); cumsum(v(2:3))] + ones(size(v))": [[np.nan], [3], [7]],
    "1; if (x == 1) x = 2; end": [[2]],
    "1; if x == 0 x = 2 elseif v(end)' > 3 x = 3 else x = 4 end": [[3]],
    "1; if(0)x = 2; else if 1 x = 5; end, end, x++": [[6]],
    "1; # no, x = 2": [[1]],
    "v; x(2) = 7; x([1 3]) = [8 9]": [[8], [7], [9]],
    "m; x(:, 2:3) = [0 1; 7 8]; x(2) = 9": [[1, 0, 1], [9, 7, 8]],
    "6*detrend(v) + 3*detrend(v', 0)'": [[-3], [-3], [6]],
    "nanmean([1 NaN 3; 4 5 6], 2) + sum(m, 2)": [[8], [20]],
    "~(1 > 2) && 1 ~= 2": [[1]],
    "[mod(0.3, 0.1) rem(-0.3, 0.1) mod(-0.35, 0.1) rem(-5, 3) mod(5, -3)]": [[0, 0, 0.05, -2, -1]],
    "[(-8)^2 (-8)^-1 cbrt(-8) 0^0]": [[64, -0.125, -2, 1]],
    "1 | 0 && 0": [[0]],
    "[round(0.49999999999999994) std(3) gamma(-1)]": [[0, 0, np.inf]],
    "max([1 NaN; NaN NaN], [], 2)": [[1], [np.nan]],
    "0:2.99999999999": [[0, 1, 2]],
}
SETUP = "m = [1 2 3 % the first row\n 4, 5, ...\n 6;];\nv = [1; 2; 4];\n"


def value(text):
    workspace = matlab.Workspace(Path())
    for _, statement in matlab.statements(SETUP + text):
        workspace.run(statement)
    return workspace.values["x"]


@pytest.mark.parametrize("text", KNOWN)
def test_arithmetic(text):
    assert_allclose(value(f"x = {text};"), np.array(KNOWN[text], float), strict=True)


@pytest.mark.parametrize(
    "text",
    [
        "x = system('ls')",
        "x = m/m",
        "x = v(0)",
        "x = v(v > 0)",
        "x = v; x(4) = 1",
        "x = v; x(x(1)) = 5",
        "x = v; x(2) = []",
        "x = v; x(2) += 1",
        "x = std(m, 1)",
        "x = 1; [x, y] = deal(2, 3)",
        "x = 1; eval('x = 2')",
        "s.a = 1; s = f(); x = s.a",
        "x = 1; while 1, x = 2; end",
        "x = 1; for k = 1:3 x = x + k; end",
        "x = v; for k = 1:3 x(k) = 0; end",
        "x = 1; for k = 1:3, if k == 3, x = 2; end, end",
        "x = 1; for k = 1:3, if k == 1, continue, end, x = 2; end",
        "x = 1; try x = 2; end",
        "cd = 1; cd(2) = 2; x = cd",
        "x = log(v - 2)",
        "x = (-8)^(1/3)",
        "x = (v - 2).^0.5",
        "x = power(-v, 1.5)",
        "x = sqrt(-1)",
        "x = asin(v)",
        "x = acos(-2)",
        "x = acosh(0)",
        "x = atanh(2)",
        "x = gammaln(-0.5)",
        "x = normcdf(1, 0, -1)",
        "x = NaN & 1",
        "x = v || 0",
        "x = 1; if NaN, x = 2; end",
        "x = ones(2.5, 1)",
        "x = ones(1e6, 1e6)",
        "x = (1:1e6)' + (1:1e6)",
    ],
)
def test_the_rest_is_unknown_and_never_a_guess(text):
    assert isinstance(value(text), matlab.Unknown)


def test_a_complex_number_in_a_data_file_is_no_missing_value(tmp_path):
    (tmp_path / "d.m").write_text("y = [1; (-8)^(1/3); 2];\nz = [1; 2; 3];")
    with pytest.raises(ts.DataError, match=r"'y': \(-8\)\^0.333333 is not a real number"):
        ts.read_data(tmp_path / "d.m")
