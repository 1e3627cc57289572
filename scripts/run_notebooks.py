"""Run the notebooks at full size, and store their outputs in them.

python scripts/run_notebooks.py
"""

from pathlib import Path

import nbclient
import nbformat

for path in sorted(Path(__file__).parents[1].glob("experiments/notebooks/*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":  # without the progress bars
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)
    print(f"Wrote {path.name}")
