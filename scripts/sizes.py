"""True size and power of textbook against exact tests."""

from itertools import product

from studies import heading, row

from gpu_cusum import simulate_power

LENGTHS = (20, 50, 200)
PLACES = (0.1, 0.5, 0.9)
NO_BREAK = {"shift": 0}


def percentages(design, process, change):
    """Of the textbook test, the exact one on the same boundary, and the exact pointwise one."""
    job = {"process": process, "paths": 200_000, "replications": 10} | change
    (textbook,) = simulate_power(design, method="conventional", **job)
    exact = [
        simulate_power(design, boundary=boundary, **job).rows[0]
        for boundary in (textbook.boundary, "pointwise")
    ]
    digits = 1 if change == NO_BREAK else 0
    return " / ".join(f"{100 * own.power:.{digits}f}" for own in (textbook, *exact))


def textbook_against_exact():
    on_squares = ("cusumsq", "u-slope")
    processes = ("cusum", "ols-cusum", "fluctuation", "u-intercept", *on_squares)
    for title, of_mean, of_scale in [
        ("Size", NO_BREAK, NO_BREAK),
        ("Power", {"shift": 1}, {"scale": 2}),
    ]:
        heading(title, "Design", *(f"T = {length}" for length in LENGTHS))
        for design, process in product(("constant", "trend"), processes):
            change = of_scale if process in on_squares else of_mean
            cells = (percentages(f"{design}:{length}", process, change) for length in LENGTHS)
            row(f"`{process}`", design, *cells)
    heading("Power, T = 50", "Design", *(f"Break at {at:.0%}" for at in PLACES))
    for process in processes[:2]:
        cells = (percentages("constant:50", process, {"shift": 2, "at": at}) for at in PLACES)
        row(f"`{process}`", "constant", *cells)


if __name__ == "__main__":
    textbook_against_exact()
