"""What users choose from and hand in. This module imports no library, so `--help` can use it."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]  # the stage, and how many of its steps are done, of all

METHODS = {
    "auto": "the best of annealing runs and structured starts, spliced and refined",
    "affine": "the paper's Algorithm 1, with affine local models",
    "polynomial": "Algorithm 1 with polynomial local models",
    "lattice": "annealing over a lattice of constant local models",
    "in-turn": "for three or more senders, folds that are decoded one after another",
    "refine": "refinement of the design given as the start, with no search",
    "linear": "the best affine code, or on a digital link the best uniform quantizer",
    "random": "a random smooth map, to show what finishing does alone",
    "greedy": "descent on the necessary conditions from a random start",
    "ncr": "noisy channel relaxation, the best of several starts",
    "sawtooth": "the best plain sawtooth",
    "staircase": "on a shared channel, the best staircase with a sawtooth between its steps",
    "spiral": "the best Archimedean spiral",
    "quantizer": "a 5-bit distributed quantizer, designed by alternation",
}
NETWORK_METHODS = ("auto", "lattice", "refine", "linear")  # for a described network
EFFORTS = {"quick": 0.2, "normal": 1.0, "thorough": 4.0}  # how much search each one buys
LAWS = ("gaussian", "laplace", "uniform")
FINISHES = ("full", "none")
FINISHED_BY_DEFAULT = ("auto", "affine", "polynomial", "lattice", "refine")
CONVENTION = (
    "SNR = 10 log10(n / D), where D is the total distortion and n the number of values estimated; "
    "CSNR = 10 log10(mean power for each channel use / noise variance)."
)
