"""Matrices, problems and results in files."""

from rdeframe.io.matrices import load_matrix
from rdeframe.io.notation import parse_matrix
from rdeframe.io.problem_file import ProblemFile, load_problem
from rdeframe.io.result_file import load_result, save_result, to_json

__all__ = ["ProblemFile", "load_matrix", "load_problem", "load_result", "parse_matrix", "save_result", "to_json"]
