"""Everything that touches matrices. It runs only in the subprocesses of `worker.runner`.

A task is a function of a scratch folder and JSON arguments. It leaves its files in that folder under the
names below, and returns JSON. It knows nothing of the database or the queue, and imports neither.
"""

SYSTEM_FILE = "system.npz"
RESULT_FOLDER = "result"
RESULT_FILE = "result.json"
OUTPUT_FILE = "output"

#: The files of every result that are drawn only when somebody asks for them.
RENDERED_FILES = ("report.html", "plot.svg", "plot.png")
