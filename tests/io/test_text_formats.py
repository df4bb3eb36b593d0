"""What other programs print and save as text is read right or refused."""

import cProfile
import gzip

import numpy as np
import pytest

import rdeframe as rf
from rdeframe.io import load_matrix, matrices, parse_matrix
from tests.support.reference import ROOT

TURN = [[0, -1], [1, 0]]
THREE = [[-1, 2, -1], [0, 2, -1], [-1, 3, -3]]
WIDE = [[1, 2, 3], [4, 5, 6]]
MARKET = "%%MatrixMarket matrix "
OCTAVE_A = "# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 0 -1\n 1 0\n\n\n"
OCTAVE_Y = "# name: y0\n# type: matrix\n# rows: 1\n# columns: 2\n 5 6\n\n\n"
WORKSPACE = ROOT / "tests/data/matrices/octave-workspace.txt"  # As Octave 7.3 saved it.

READ = [
    (
        "a.txt",
        "A =\n\n   1.0e+03 *\n\n   -1.0000    2.0000   -1.0000\n         0    2.0000   -1.0000\n"
        "   -1.0000    3.0000   -3.0000\n",
        1000 * np.array(THREE),
    ),
    ("a.txt", "   1.0e-03 *\n\n  0.1235  0\n  -1.0000  Inf\n", [[0.1235e-3, 0], [-1e-3, np.inf]]),
    ("a.txt", "A =\n\nCommon scale factor is 1000\n\n 1.5000 0\n 2.0000 0.0010\n", [[1500, 0], [2000, 1]]),
    ("a.txt", ">> A\n\nA =\n\n  Columns 1 through 2\n\n 1 2\n 4 5\n\n  Column 3\n\n 3\n 6\n\n>> ", WIDE),
    ("a.txt", "A =\n 1.0e+01 *\n Columns 1 and 2:\n 0.1 0.2\n 0.4 0.5\n Column 3:\n 0.3\n 0.6\n", WIDE),
    ("a.txt", "A =\n\n     1     2     3\n     2     5     6\n", [[1, 2, 3], [2, 5, 6]]),
    ("a.txt:B", "A =\n 9 9\nB =\n  2×2 int8 matrix\n 0 -1\n 1 0\n", TURN),
    ("a.txt", "D =\n\nDiagonal Matrix\n\n   3   0\n   0   3\n", [[3, 0], [0, 3]]),
    ("a.txt", "A =\n  0  -3/2\n  2469/2  1/500\n", [[0, -1.5], [1234.5, 0.002]]),
    ("a.txt", "ans = [0 -1;1 0]\n", TURN),
    ("a.txt", "A =\n[0 -1;\n 1 0]\n", TURN),
    ("a.mtx", f"{MARKET}coordinate real general\n%\n2 2 2\n1 2 -1\n2 1 1\n", TURN),
    ("a.txt", f"{MARKET}array real general\n%\n3 3\n-1\n0\n-1\n2\n2\n3\n-1\n-1\n-3\n", THREE),
    ("a.mtx", f"{MARKET}coordinate integer symmetric\n2 2 2\n1 1 4\n2 1 7", [[4, 7], [7, 0]]),
    ("a.mtx", f"{MARKET}coordinate real skew-symmetric\n2 2 1\n2 1 +1.0D+00\n", TURN),
    ("a.mtx", f"{MARKET}array real symmetric\n2 2\n1\n2\n3\n", [[1, 2], [2, 3]]),
    ("a.mtx", f"{MARKET}array real skew-symmetric\n2 2\n1\n", TURN),
    ("a.mtx", f"{MARKET}coordinate pattern general\n2 3 2\n1 3\n2 1\n", [[0, 0, 1], [1, 0, 0]]),
    ("a.mat", OCTAVE_A, TURN),
    ("a.txt:A", OCTAVE_A + OCTAVE_Y, TURN),
    ("a.txt:y0", OCTAVE_A + OCTAVE_Y, [[5, 6]]),
    ("a.mat", " 0.00000000e+00 -1.00000000e+00\n 1.00000000e+00 0.00000000e+00\n", TURN),
    ("a.m", "A = [0 -1\n%{\n5 5\n%}\n1 0];\n", TURN),
    ("a.m", "clear;\nA = [0 -1;\n     1  0]; % rotation\n", TURN),
    ("a.m", "clc, clear all\ndisp('50% [done');\nA = [1 4; 2 5; ... more\n 3 6]';\nA\n", WIDE),
    ("a.m", "A = [9 9];\n%{\n%{\n%}\nA = [8 8];\n%}\nA = [[0 -1]; [1 0]]\n", TURN),
    ("a.m:A", "n = 2; A = [0 -1; 1 0]; B = A' * n; B(1) = 3;\n", TURN),
    ("a.m:n", "n = 1/4;\n", [[0.25]]),
    ("a.m:sys.A", "sys.A = [0 -1; 1 0];\nsys.B = [0; 1];\n", TURN),
    ("a.py", "import numpy as np\nA = np.array([[1, 4],\n  [2, 5], [3, 6]]).T\n", WIDE),
    ("a.txt", "array([[-1.,  2., -1.],\n       [ 0.,  2., -1.],\n       [-1.,  3., -3.]])\n", THREE),
    ("a.txt", "array([1., 2.,\n       3., 4.], dtype=float32)\n", [[1, 2, 3, 4]]),
    ("a.txt", "[[1. 2.\n  3.]\n [4. 5.\n  6.]]\n", WIDE),
    ("a.txt", "Matrix([\n[0, -1/2],\n[1, 0]])\n", [[0, -0.5], [1, 0]]),
    ("a.txt", "{{0, -1}, {1, 0}}\n", TURN),
    ("a.m", "(* Created with Mathematica *)\n{{1.5*^3, -(1/2)},\n {2.5`20., 0}}\n", [[1500, -0.5], [2.5, 0]]),
    ("a.txt", "     [,1] [,2]\n[1,]    1    2\n[2,]    4    5\n     [,3]\n[1,]    3\n[2,]    6\n", WIDE),
    ("a.txt", "> A\n  [,1] [,2]\nu    0   -1\nv    1    0\n", TURN),
    ("a.txt", "      a  b\n[1,]  0 -1\n[2,]  1  0\n", TURN),
    ("a.txt", "[1] 1 2 3\n[4] 4 5 6\n", [[1, 2, 3, 4, 5, 6]]),
    ("a.txt", "julia> A\n2×3 Matrix{Int64}:\n 1  2  3\n 4  5  6\n", WIDE),
    ("a.txt", "2×2 Diagonal{Rational{Int64}, Vector{Rational{Int64}}}:\n 1//2  ⋅\n ⋅  3//1\n", [[0.5, 0], [0, 3]]),
    ("a.txt", "2-element Vector{Float64}:\n 0.5\n 1.5\n", [[0.5], [1.5]]),
    ("a.csv", "0,-1/4\n1/2,0\n", [[0, -0.25], [0.5, 0]]),
    ("a.txt", "1 200\t\n3 400\t\n", [[1, 200], [3, 400]]),
    ("a.txt", "1 200;\n3 400;\n", [[1, 200], [3, 400]]),
    ("a.csv", "0;1 200\n3;400\n", [[0, 1200], [3, 400]]),
    ("a.txt", "0 -1\n/* 5 5\n6 6 */\n1 0\n", TURN),
    ("a.csv", "y,pi,r\n1,2,3\n4,5,6\n", WIDE),
    ("a.csv", "3 x 2\n2024-05-01\nn = 3\nx(1),dx/dt,v [m/s]\n1/s,-,m^2\n1,2,3\n4,5,6\n", WIDE),
    ("a.csv", "2024-05-01,0,-1\n2024-05-02,1,0\n", TURN),
    ("a.txt", '"V1" "V2" "V3"\n"1" 1 2 3\n"2" 4 5 6\n', WIDE),
    ("a.txt", "In [3]: A\nOut[3]: \narray([[0, -1],\n       [1,  0]])\n", TURN),
    ("a.py", "y0 = [1, 2,  # first\n      3, 4]\n", [[1, 2, 3, 4]]),
    ("a.csv", "index,a,b,c\n0,1,2,3\n1,4,5,6\n", WIDE),
    ("a.txt", "A =\n \n[ 1, 2, 3]\n[ 4, 5, 6]\n", WIDE),
    ("a.txt", "⎡0  -1⎤\n⎢     ⎥\n⎣1  0 ⎦\n", TURN),
    ("a.txt", "\n".join(map(str, np.arange(60.0).reshape(2, 30))), np.arange(60).reshape(2, 30)),
    ("a.txt:B", "Plant\nA:\n[[9 9]]\nB: [[ 0 -1]\n [ 1  0]]\n", TURN),
    ("a.txt", "In [3]: A\nOut[3]: array([[0, -1],\n       [1,  0]])\n", TURN),
    ("a.txt", "[[np.float64(0.0), np.int64(-1)], [np.float64(1.0), 0]]", TURN),
    ("a.txt", "tensor([[0., -1.], [1., 0.]], device='cuda:0', dtype=torch.float64)", TURN),
    ("a.txt", "Rational{Int64}[0 -1//2; 1 0]", [[0, -0.5], [1, 0]]),
    ("a.m", "A = int8([0, -1,\n 1, 0]);", TURN),
    ("a.txt", '2 x 2 sparse Matrix of class "dgCMatrix"\n\n[1,] . -1\n[2,] 1  .\n', TURN),
    ("a.txt", " A  =\n  column 1 to 2\n 1. 2.\n 4. 5.\n  column 3\n 3.\n 6.\n", WIDE),
    ("a.txt", "     0    1\n0  2.0  0.5\n1 -3.0  1.0\n2  7.0  0.0\n", [[2, 0.5], [-3, 1], [7, 0]]),
    ("a.json:A", '{"name": "turn", "A": [[0, -1], [1, 0]], "B": [0, 1]}', TURN),
    ("a.json:B", '{"name": "turn", "A": [[0, -1], [1, 0]], "B": [0, 1]}', [[0, 1]]),
    ("a.m:A", "clc; clear all\nA = [0 -1; 1 0];\nsys = ss(A,1);\nstep(A,1), title('Load, 5%')\nxlabel time\n", TURN),
    ("a.m:A", "load old\nA = [0 -1; 1 0];\nload = 2;\nfor i = 1:size(A,1)\n plot(A(i,:))\nend\n", TURN),
    ("a.py:A", "'''It's A = [1 (\n'''\nA = [[0, -1], [1, 0]]\nf, ax = plt.subplots()\nax.bar('%g' % 1)\n", TURN),
    ("a.py", 'A: np.ndarray = np.asarray(\n    [[0, -1], [1, 0]],\n    dtype="float32",\n)\nplt.imshow(A)\n', TURN),
    ("a.txt:A", "<StateSpace>: sys[0]\nInputs (1): ['u[0]']\n\nA = [[ 0. -1.]\n     [ 1.  0.]]\n\nD = [[0.]]\n", TURN),
    ("a.csv", "u,0,-1\nv,1,0\nTotal,1,-1\n", TURN),
    ("a.csv", ",0,-1\n,1,0\nTotal,1,-1\n", TURN),
    ("a.csv", ",u,v,Sum\nu,0,-1,-1\nv,1,0,1\nSum,1,-1,0\n", TURN),
    ("a.csv", "u,v,mean\n0,-1,-0.5\n1,0,0.5\n", TURN),
    ("a.csv", "0,-1,,checked\n1,0\n", TURN),
    ("a.csv", "0,-1,\n1,0,from the paper\n", TURN),
    ("a.csv", "date,u\n2-Jan,1\n4-Jan,0\n", [[1], [0]]),
    ("a.csv", "E\n1\n2\n", [[1], [2]]),
]

REFUSED = [
    ("a.txt", "-pi\n0.5\n2\n", "line 1, column 1: '-pi' is not a real number"),
    ("a.txt", "pi\n0.5\n2\n", "'pi' is not a real number"),
    ("a.csv", "sqrt(2),-omega,k\n1,2,3\n", "'sqrt.2.' is not a real number"),
    *(("a.txt", f"{first}\n1\n2\n", "line 1") for first in ("k/2", "½", "~0.5", "O.5", "0.5 rad", "y0 = 3")),
    ("a.txt", "A = 1 2\n    3 4\n", "cells, but others have"),
    ("a.csv", "i,j,x\n2,1,-1\n1,2,1\n2,2,3\n", "sparse"),
    ("a.csv", "a,b,0\n1,2,3\n", "'a' is not a real number"),
    ("a.csv", "1,2,x\n3,4\n5,6\n", "line 1 has 3 cells"),
    ("a.csv", "1;2\n3,4\n5,6\n", "line 1 has 1 cells"),
    ("a.csv", "-pi,1\npi,2\n", "'-pi' is not a real number"),
    ("a.csv", "1+2i,1\n3-1i,2\n", "is not a real number"),
    ("a.csv", "5%,1\n6%,2\n", "'5%' is not a real number"),
    ("a.txt", "5 %\t6 %\n7 %\t8 %\n", "is not a real number"),
    ("a.csv", "a,b\n1,pi\n2,sqrt(2)\n", "'pi' is not a real number"),
    ("a.csv", "####,1\n2,3\n", "the cell holds ####"),
    ("a.csv", "0,1/0\n1,0\n", "divides by zero"),
    ("a.csv", "0,05\n1,5\n2,25\n", "may be one number or two"),
    ("a.txt", "Row 1  5  6\nRow 2  7  8\n", "part of the labels"),
    ("a.csv", ",Matrix A\n5,2\n3,4\n", "may be an index or data"),
    ("a.csv", "All entries times 1000\n1,2\n3,4\n", "may scale the numbers"),
    ("a.txt", "A = 2×2\n10^3 ×\n 1.5 2.5\n 3.5 4.5\n", "may scale the numbers"),
    ("a.txt", "3,5 100,5\n1,5 200,5\n", "a space here is ambiguous"),
    ("a.txt", "1 200\t3\n4 500\t6\n", "a space here is ambiguous"),
    ("a.txt", "1 1/2\t2\n3 1/4\t4\n", "'1 1/2' is ambiguous"),
    ("a.txt", "1\u00a0200\n3\u00a0400\n", "a space here is ambiguous"),
    ("a.txt", "1  ...  2\n3  ...  4\n", "left out"),
    ("a.txt", "A =\n 1 2\nB =\n 3 4\n", "It holds: A, B"),
    ("a.txt", "A(:,:,1) =\n 1 2\nA(:,:,2) =\n 3 4\n", "more than two dimensions"),
    ("a.txt", "  Columns 1 through 2\n 1 2\n 4 5\n", "later columns are missing"),
    ("a.txt", "  Columns 1 through 2\n 1 2\n  Columns 5 through 6\n 4 5\n", "line 3 does not fit"),
    ("a.txt", "A =\n   1.0000 + 2.0000i   3.0000\n   4.0000 - 1.0000i   5.0000\n", "not a real number"),
    ("a.txt", "A =\n   4000000000000000   0000000000000000\n", "format hex"),
    ("a.txt", "   (2,1)        1\n   (1,2)       -1\n", "sparse"),
    ("a.txt", OCTAVE_A + OCTAVE_Y, "It holds: A, y0"),
    ("a.txt", OCTAVE_A.replace(" 1 0\n", ""), "declares data of shape"),
    ("a.txt", "# name: S\n# type: sparse matrix\n# nnz: 1\n# rows: 20000\n# columns: 20000\n1 1 1\n", "past the limit"),
    ("a.txt", "# name: r\n# type: range\n# base, limit, increment\n0 1e18 1\n", "past the limit"),
    ("a.mtx", f"{MARKET}coordinate real general\n20000 20000 1\n1 1 1\n", "past the limit"),
    ("a.mtx", f"{MARKET}coordinate real general\n2 2 1\n1 2 1,5\n", "line 3"),
    ("a.mtx", f"{MARKET}coordinate real general\n2 2 1\n1 3 1\n", "not a readable Matrix Market"),
    ("a.mtx", f"{MARKET}coordinate integer general\n2 2 1\n1 2 1.5\n", "line 3"),
    ("a.mtx", f"{MARKET}coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "an entry twice"),
    ("a.mtx", f"{MARKET}array real symmetric\n2 2\n1\n2\n", "declares 3 entries, but has 2"),
    ("a.mtx", f"{MARKET}coordinate complex general\n2 2 1\n1 2 1 1\n", "complex"),
    ("a.mtx", "2 2 2\n1 2 -1\n2 1 1\n", "Matrix Market's line"),
    ("a.m", "A = [0 -1; 1 0];\nA(1, 2) = 5;\n", "line 2: A is computed"),
    ("a.m", "A = [0 -1; 1 0];\nA *= 2;\n", "line 2: A is computed"),
    ("a.m", "A = 1e3 * [\n0 -1\n1 0\n];\n", "A is computed"),
    ("a.m", "A = [0 -1; 1 0] / 2;\n", "A is computed"),
    ("a.m", "A = [0 -1; 1 0] * [1 2; 3 4];\n", "brackets"),
    ("a.m", "A = [1:3; 4:6];\n", "'1:3' is not a real number"),
    ("a.m", "A = [[1, 2], [3, 4]];\n", "side by side"),
    ("a.m", "A = [0 -1; 1 0];\nB = [0; 1];\n", "It holds: A, B"),
    ("a.m", "A = [0 -1; 1 0];\nif false\n A = [1 2; 3 4];\nend\n", "line 2: 'if false' might change"),
    ("a.m:A", "A = [0 -1; 1 0];\nload other\n", "might change"),
    ("a.m:A", "A = [0 -1; 1 0];\nB = A = 3;\n", "might change"),
    ("a.m:A", "A = [0 -1; 1 0];\n[A, B] = deal(1, 2);\n", "might change A"),
    ("a.m:s.A", "s.A = [0 -1; 1 0];\ns = other(s);\n", "s.A is computed"),
    ("a.m", "A = [0 -1\n%{\n1 0];\n", "never closed"),
    ("a.m", "A = [\n0 -1\n1 0\n", "do not match"),
    ("a.txt", "[[1 2 ... 8 9]\n [1 2 ... 8 9]]\n", "left out"),
    ("a.txt", "[[1 2]\n ...\n [8 9]]\n", "left out"),
    ("a.txt", "array([[1, 2],\n       ...,\n       [8, 9]], shape=(999, 2))\n", "left out"),
    ("a.txt", "array([[1.+2.j, 0.+0.j]])\n", "not a real number"),
    ("a.txt", "[[[1 2]\n  [3 4]]]\n", "more than two dimensions"),
    ("a.txt", str(np.arange(12) / 7 + 0.1), "NumPy broke into lines"),
    ("a.txt", "[1; 2;; 3; 4]\n", ";;"),
    ("a.txt", "[[1, 2] [3, 4]]\n", "side by side"),
    ("a.txt", "{{1 2}, {3 4}}\n", "numbers with commas"),
    ("a.txt", "{{Sqrt[2], 1}, {3, 4}}\n", "numbers with commas"),
    ("a.txt", "3×2 Matrix{Float64}:\n 1.0  2.0\n ⋮\n 5.0  6.0\n", "does not show the whole"),
    ("a.txt", "     [,1]\n[1,]    1\n [ reached getOption('max.print') -- omitted 1 row ]\n", "line 3 does not fit"),
    ("a.txt", ", , 1\n     [,1]\n[1,]    1\n", "line 1: .* does not fit"),
    ("a.csv:A", "0,-1\n1,0\n", "holds no variables"),
    ("a.txt", "\x1c", "holds no numbers"),
    ("a.csv", "1\n2\nTotal,\n", "line 3"),
    ("a.txt", "e\n0.5\n2\n", "'e' is not a real number"),
    ("a.csv", "2-Jan,1\n4-Jan,0\n", "holds dates"),
    ("a.csv", "a;b\n01. Mai;1\nJan 50;0\n", "holds dates"),
    ("a.csv", "a,b\n1,Jan-50\n0,Feb-25\n", "'Jan-50' is a date"),
    ("a.csv", "Jan-50,Feb-25\n1,0\n", "'Jan-50' is a date"),
    ("a.csv", "0,-1\n1,0\nNote: all entries times 1000\n", "may scale"),
    ("a.csv", "0,-1,,times 1000\n1,0\n", "may scale"),
    ("a.csv", "0,-1\n1,0\nmass,damping\n", "not a real number"),
    ("a.csv", "0,-1\n1,0\nand 5 more rows\n", "line 3"),
    ("a.txt", "All entries times 1000\n[[0 -1]\n [1 0]]\n", "may scale"),
    ("a.txt", "[a b]\n[1 2]\n", "'a' is not a real number"),
    ("a.txt", "[1 2\n 3 4]\n[5 6\n 7 8]\n", "brackets"),
    ("a.txt", ">>> A\n[1 2]\n>>> B\n[3 4]\n", "brackets"),
    ("a.txt", " A  = [3x2 double]\n 0. -1.\n 1. 0.\n", "does not show the whole"),
    ("a.txt", "np.array([[0.5, 1]], dtype=int)", "int would change"),
    ("a.m", "A = uint8([0 -1; 1 0]);", "uint8 would change"),
    ("a.m", "A = any([0 -1; 1 0]);", "A is computed"),
    ("a.py", "A = cvxopt.matrix([[0, -1], [1, 0]])", "A is computed"),
    ("a.json", '{"A": [[0, -1], [1, 0]], "B": [0, 1]}', "It holds: A, B"),
    *(
        ("a.m:A", f"A = [0 -1; 1 0];\n{then}\n", "might change A")
        for then in ("other_script", "other()", "syms A", "clear", "eval(s)", "for A = 1:3\nend", "return\nA = [1 2]")
    ),
    *(
        ("a.py:A", f"A = np.array([[0, -1], [1, 0]])\n{then}\n", "might change A")
        for then in ("np.fill_diagonal(A, 2)", "A.sort()", "B = A.T\nB[0] = 2", "if x: A.sort()", "A, B = f()")
    ),
    ("a.jl", "A = [0 -1; 1 0]\nfill!(A, 2)\n", "might change A"),
]


@pytest.mark.parametrize(("name", "text", "matrix"), READ, ids=range(len(READ)))
@pytest.mark.parametrize("line_end", ["\n", "\r\n"], ids=["unix", "windows"])
def test_what_is_read(saved, name, text, matrix, line_end):
    path = saved(text.replace("\n", line_end), name.partition(":")[0])
    np.testing.assert_array_equal(load_matrix(path.with_name(name)), np.array(matrix, float), strict=True)


@pytest.mark.parametrize(("name", "text", "message"), REFUSED, ids=range(len(REFUSED)))
def test_what_is_refused(saved, name, text, message):
    path = saved(text, name.partition(":")[0])
    with pytest.raises(rf.InputError, match=rf"{path.name}: .*{message}"):
        load_matrix(path.with_name(name))


@pytest.mark.parametrize(
    ("text", "matrix", "message"),
    [
        ("u,0,-1\nv,1,0\ntotal,5,5\n", [*TURN, [5, 5]], "no sum or mean"),
        ("2-Jan,0,-1\n4-Jan,1,0\n", TURN, "holds dates"),
        ("02/01/2024,1\n04/01/2024,0\n", [[1], [0]], "holds dates"),
        ("1\n2\nto be measured\n", [[1], [2]], "skipped as a note"),
        ("u: 1 2\nrow2: pi 1\n", [[1, 2]], "skipped as a note"),
        ("0,1,2\n0.5,1.0,2.0\n3.0,4.0,5.0\n", [[0, 1, 2], [0.5, 1, 2], [3, 4, 5]], "kept as data"),
    ],
)
def test_a_guess_is_reported(saved, text, matrix, message):
    with pytest.warns(rf.AccuracyWarning, match=message):
        assert load_matrix(saved(text)).tolist() == matrix


def test_the_work_on_a_script_is_in_proportion_to_its_lines(saved):
    def calls(count):
        path = saved("".join(f"x{i} = [{i} 1];\n" for i in range(count)), "a.m")
        with cProfile.Profile() as profile:
            assert load_matrix(path, "x7").tolist() == [[7, 1]]
        return sum(entry.callcount for entry in profile.getstats())

    assert calls(1000) < 5 * calls(250)


def test_digits_that_a_common_factor_hid_are_reported(saved):
    with pytest.warns(rf.AccuracyWarning, match="format long"):
        assert load_matrix(saved("1.0e+03 *\n 1.2345 0.0000\n")).tolist() == [[1234.5, 0]]


def test_a_workspace_as_octave_saves_it():
    for name, matrix in {
        "A": [[0, -1.5], [1234.5, 2e-3]],
        "S": [[0, -1.5], [1234.5, 2e-3]],
        "Dw": np.eye(2, 3),
        "N": [[[1, 1], [1, 1]], [[5, 1], [1, 1]]],
        "P": np.eye(3)[:, [1, 2, 0]],
        "P2": np.eye(3)[[1, 2, 0]],
        "b": [[0, 0], [1, 1]],
        "sb": [[0, 0], [1, 1]],
        "bs": [[1]],
        "fs": [[np.float32(0.1)]],
        "g": [[1, 2]],
        "i8": WIDE,
        "r": [[0, 0.1, 0.2, 0.3]],
        "s": [[2.5]],
    }.items():
        np.testing.assert_array_equal(load_matrix(WORKSPACE, name), np.array(matrix, float), strict=True)
    for name, message in {
        "c": "complex",
        "ce": "is a cell",
        "st": "struct",
        "str": "is a string",
        "na": "holds NA",
        "q": "no variable",  # A field of st.
        "Z": "no variable",  # Text in str.
    }.items():
        with pytest.raises(rf.InputError, match=message):
            load_matrix(WORKSPACE, name)


def test_text_that_is_compressed_or_in_utf_16(saved):
    assert load_matrix(saved(OCTAVE_A.encode("utf-16"), "a.mat")).tolist() == TURN
    assert load_matrix(saved(gzip.compress(OCTAVE_A.encode()), "a.mat.gz")).tolist() == TURN


@pytest.mark.parametrize("separator", [",", " ", "   "])
def test_the_limit_on_cells(saved, monkeypatch, separator):
    monkeypatch.setattr(matrices, "MAX_CELLS", 100)
    assert load_matrix(saved(f"{separator.join('7' * 10)}\n" * 10)).shape == (10, 10)
    with pytest.raises(rf.InputError, match="more than 100 cells"):
        load_matrix(saved(f"{separator.join('7' * 11)}\n" * 10))


def test_strings_take_the_same_notations():
    for text in ("{{0, -1}, {1, 0}}", "np.array([[0, -1], [1, 0]])", "[0 -2/2; 1 0]"):
        assert parse_matrix(text).tolist() == TURN


def test_an_unmarked_index_is_dropped_silently_only_on_request(saved):
    path = saved("1,0.5,0\n2,0,2\n")
    assert load_matrix(path, square=False).tolist() == [[1, 0.5, 0], [2, 0, 2]]
    assert load_matrix(path, square=True).tolist() == [[0.5, 0], [0, 2]]
    with pytest.warns(rf.AccuracyWarning, match=r"A\.csv: line 1: .*square=False"):
        assert load_matrix(path).shape == (2, 2)
    with pytest.warns(rf.AccuracyWarning, match="kept as data"):
        assert load_matrix(saved("0,0.5\n1,2.0\n"), square=False).shape == (2, 2)
    assert load_matrix(saved("0\n0.5\n")).tolist() == [[0], [0.5]]


def test_only_a_square_parameter_loses_an_index(saved):
    """A has row numbers, and B only seems to. The time is the first zero of det U(t), found with SciPy's expm."""
    saved("1,0,1\n2,-1,-2\n", "A.csv")
    saved("1,0.5,0\n2,0,2\n", "B.csv")
    problem = saved('model = "regulator"\nparameters = {A = "A.csv", B = "B.csv", Q = -1, R = 1}', "wide.toml")
    assert rf.io.load_problem(problem).solve().time == pytest.approx(0.80629907006299, rel=1e-11)
