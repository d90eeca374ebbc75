"""Runs cases of the asv suite on request, with whichever flcmo_fast is on the path.

Each line of input is a JSON list of a method of `Worker` and its arguments, and gets one back.
"""

import gc
import importlib
import itertools
import json
import math
import os
import pkgutil
import resource
import subprocess
import sys
import time
import traceback

import benchmarks

KINDS = "time", "timeraw", "track", "peakmem"
SAMPLE = 0.005  # seconds at least; short, so that both sides meet the same noise
_RAW = "import time\n{setup}\nstarted = time.{clock}()\n{code}\nprint(time.{clock}() - started)"


def discover():
    """The class, method and parameters of each case, by its name."""
    cases = {}
    for found in pkgutil.iter_modules(benchmarks.__path__):
        module = importlib.import_module(f"benchmarks.{found.name}")
        for title, suite in vars(module).items():
            if title[0] == "_" or not isinstance(suite, type):
                continue
            axes = getattr(suite, "params", [])
            axes = [axes] if axes and not isinstance(axes[0], list) else axes
            methods = [name for name in dir(suite) if name.split("_")[0] in KINDS and "_" in name]
            for method, values in itertools.product(methods, itertools.product(*axes)):
                name = f"{found.name}.{title}.{method}({', '.join(map(str, values))})"
                cases[name] = suite, method, values
    # Peaks of memory come last, when nothing is left to compile.
    return dict(sorted(cases.items(), key=lambda case: ".peakmem_" in case[0]))


class Worker:
    def __init__(self, clock):
        self.cases, self.clock = discover(), clock

    def names(self):
        return list(self.cases)

    def prepare(self, name):
        """Why the case is skipped; None if it is ready."""
        suite, method, values = self.cases[name]
        self.suite, self.kind, self.number = suite(), method.split("_")[0], 1
        self.call = lambda: getattr(self.suite, method)(*values)
        try:
            getattr(self.suite, "setup", lambda *values: None)(*values)
        except NotImplementedError as reason:
            return str(reason) or "its setup gives no reason"
        if self.kind == "time":
            self.number = math.ceil(SAMPLE / max(self._seconds(), 1e-6))
        return None

    def sample(self):
        if self.kind == "time":
            return self._seconds() / (self.number * getattr(self.suite, "batch", 1))
        value = self.call()
        if self.kind == "peakmem":
            unit = 1 if sys.platform == "darwin" else 1024
            return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        if self.kind == "timeraw":
            code, setup = (value, "") if isinstance(value, str) else value
            program = _RAW.format(code=code, setup=setup, clock=self.clock)
            return float(subprocess.check_output([sys.executable, "-P", "-c", program]))
        return float(value)

    def _seconds(self):
        clock = getattr(time, self.clock)
        gc.disable()
        started = clock()
        for _ in range(self.number):
            self.call()
        seconds = clock() - started
        gc.enable()
        return seconds


def main():
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a benchmark prints is no reply
    worker = Worker(sys.argv[1])
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        try:
            reply = {"value": getattr(worker, method)(*arguments)}
        except Exception:
            reply = {"error": traceback.format_exc()}
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    main()
