"""Markdown tables, as the docs show them."""


def table(header, rows):
    def cell(value):
        if not isinstance(value, float):
            return str(value)
        return f"{value:.2f}" if abs(value) < 100 else f"{value:.3g}"

    lines = [header, ["---"] * len(header), *rows]
    print("\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines), end="\n\n", flush=True)
