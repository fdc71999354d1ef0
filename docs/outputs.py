"""Run the manual's examples, so that what it shows of them cannot go stale.

As a Sphinx extension, this puts what each block of Python printed and drew below that block, on
the pages in `SHOWN`. As a script, it draws the README's picture from the README's example.
"""

import contextlib
import io
import os
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import mmfbo

DOCS = Path(__file__).resolve().parent
SHOWN = ("tutorial", "specification", "signoff", "calibrate", "lab", "coarse", "jacobians")
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# A block is a file for the reader to save if the sentence before it ends with the file's name.
FILE = re.compile(r"`(\w+\.\w+)`:\n\n```(?:py|toml|csv)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def save_files(text, folder):
    for name, content in FILE.findall(text):
        Path(folder, name).write_text(content, encoding="utf-8")


def with_outputs(text, pictures):
    """Return a page with the output of each block after it. Figures are saved in `pictures`."""
    namespace = {}

    def run(block):
        line = text.count("\n", 0, block.start(1))
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile("\n" * line + block[1], f"{pictures.name}.md", "exec"), namespace)
        parts = [block[0]]
        if printed.getvalue():
            parts.append(f"```{{code-block}} text\n:class: output\n\n{printed.getvalue()}```")
        for number in plt.get_fignums():
            path = pictures / f"{pictures.name}-{line}-{number}.png"
            plt.figure(number).savefig(path, dpi=110, bbox_inches="tight")
            source = "/" + Path(os.path.relpath(path, DOCS)).as_posix()
            parts.append(f"![The figure that the code above draws]({source})")
        plt.close("all")
        return "\n\n".join(parts)

    pictures.mkdir(parents=True, exist_ok=True)
    plt.switch_backend("agg")
    plt.close("all")  # An earlier figure would pass for the first block's.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        save_files(text, folder)
        return BLOCK.sub(run, text)


def show_outputs(app, page, source):
    if page in SHOWN:
        source[0] = with_outputs(source[0], Path(app.doctreedir, "pictures", page))
        for module in Path(mmfbo.__file__).parent.rglob("*.py"):
            app.env.note_dependency(module)


def setup(app):
    app.connect("source-read", show_outputs)


def draw_readme(path):
    example = {}
    exec(BLOCK.search((DOCS.parent / "README.md").read_text(encoding="utf-8"))[1], example)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3), layout="constrained")
    mmfbo.plot.curve(example["result"], ax=left)
    left.set(xlabel="frequency", ylabel="gain (dB)", ylim=(-60, 5))
    mmfbo.plot.convergence(example["result"], ax=right)
    figure.savefig(path, dpi=90)
    plt.close(figure)


if __name__ == "__main__":
    draw_readme(DOCS / "example.png")
