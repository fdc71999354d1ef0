"""The figures that the paper reports, for its own bounds, references and metasurface data.

Ahadi, Marzban, Adibi and Paynabar, "Bayesian Optimization for Function-Valued Responses under
Min-Max Criteria", section 4. Keys are (problem, budget); values are in the order of METHODS.
"""

METHODS = ("SFD", "GP on g", "MM-FBO")

Table = dict[tuple[str, int], tuple[str, str, str]]

AUOC: Table = {
    ("vpi", 50): ("0.5227", "0.3692", "0.2042"),
    ("metasurface", 50): ("0.8253", "0.6233", "0.4720"),
    ("metasurface", 100): ("0.7567", "0.4451", "0.2793"),
}

FINAL_REGRET: Table = {
    ("vpi", 50): ("3.94e+06", "2.35e+06", "3.74e+05"),
    ("metasurface", 50): ("0.3624", "0.2396", "0.0902"),
    ("metasurface", 100): ("0.3331", "0.0990", "0.0229"),
}

TIME_TO_THRESHOLD: dict[float, Table] = {
    0.10: {
        ("msd", 50): ("0.74 (15)", "0.98 (18)", "1.00 (5)"),
        ("sir", 50): ("0.48 (14)", "0.84 (20)", "1.00 (7)"),
        ("lv", 50): ("0.52 (11)", "0.86 (18)", "0.98 (8)"),
        ("heat", 50): ("0.32 (25)", "0.80 (25)", "1.00 (5)"),
        ("vpi", 50): ("0.10 (14)", "0.35 (25)", "0.85 (20)"),
        ("metasurface", 50): ("0.00 (-)", "0.08 (41)", "0.42 (40)"),
        ("metasurface", 100): ("0.00 (-)", "0.32 (80)", "0.88 (55)"),
    },
    0.05: {
        ("msd", 50): ("0.60 (23)", "0.94 (25)", "1.00 (5)"),
        ("sir", 50): ("0.30 (19)", "0.78 (25)", "1.00 (10)"),
        ("lv", 50): ("0.34 (10)", "0.82 (20)", "0.98 (10)"),
        ("heat", 50): ("0.12 (23)", "0.62 (29)", "0.96 (6)"),
        ("vpi", 50): ("0.03 (17)", "0.17 (35)", "0.72 (33)"),
        ("metasurface", 50): ("0.00 (-)", "0.02 (42)", "0.14 (36)"),
        ("metasurface", 100): ("0.00 (-)", "0.12 (68)", "0.58 (72)"),
    },
}
