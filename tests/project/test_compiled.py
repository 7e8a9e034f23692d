"""The cache of compiled code on disk."""

import subprocess
import sys


def test_an_edit_to_a_helper_of_a_helper_is_not_hidden_by_the_cache(tmp_path):
    def write(name, imports, decorator, result):
        head = f"from scusum.compiled import {decorator}\n{imports}\n"
        (tmp_path / f"{name}.py").write_text(f"{head}@{decorator}\ndef {name}(x):\n    return {result}\n")

    write("outer", "from middle import middle", "compiled", "middle(x)")
    write("middle", "import inner", "jitable", "inner.inner(x)")
    for factor in (2, 30):
        write("inner", "", "jitable", f"{factor} * x")
        command = [sys.executable, "-c", "from outer import outer; print(outer(1))"]
        printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
        assert int(printed) == factor
