"""Print the validation table, in Markdown: python scripts/validate.py"""

from known_waves import KNOWN, profile_errors

import waves


def main() -> None:
    print("| Model | Kind | Known c* | Computed c* | True error | Reported error |\n|---|---|---|---|---|---|")
    for case in KNOWN:
        result = waves.speed(case.model())
        miss = abs(result.c_star - case.speed)
        within = case.digits is not None and miss <= 0.5 * 10.0**-case.digits
        true = "all digits" if within else f"{miss:.0e}"
        known = f"{case.speed:.{case.digits or 12}f}"
        print(f"| {case.label} | {result.kind} | {known} | {result.c_star:.12f} | {true} | {result.error:.0e} |")
    print("\n| Profile in closed form | True error | Reported error |\n|---|---|---|")
    for case in KNOWN:
        if case.shape is not None:
            print("| {} | {:.0e} | {:.0e} |".format(case.label, *profile_errors(case)))


if __name__ == "__main__":
    main()
