"""Run benchmarks, and put each section between its markers in the docs."""

import pkgutil
import re
import sys
from importlib import import_module

import benchmarks
from benchmarks.report import DOCS


def publish(name: str, text: str) -> None:
    marked = re.compile(rf"(<!-- bench:{re.escape(name)} -->).*?(<!-- /bench:{re.escape(name)} -->)", re.DOTALL)
    pages = [page for page in DOCS.glob("*.md") if marked.search(page.read_text("utf-8"))]
    if len(pages) != 1:
        sys.exit(f"The markers <!-- bench:{name} --> must stand on exactly one page of docs/, not on {len(pages)}.")
    updated = marked.sub(lambda match: f"{match[1]}\n{text}\n{match[2]}", pages[0].read_text("utf-8"))
    pages[0].write_text(updated, "utf-8")


def main(topics: list[str]) -> None:
    everything = [module.name for module in pkgutil.iter_modules(benchmarks.__path__) if module.name != "__main__"]
    for topic in topics or everything:
        module = import_module(f"benchmarks.{topic}")
        if topics or hasattr(module, "sections"):
            for name, text in module.sections():
                print(f"\n## {name}\n\n{text}", flush=True)
                publish(name, text)


if __name__ == "__main__":
    main(sys.argv[1:])
