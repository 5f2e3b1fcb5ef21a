"""Write the front page of a run. The argument is the JSON that `describe_run` takes."""

import json
import sys
from pathlib import Path

from studies.pipeline.contents import describe_run
from studies.pipeline.pages import write_page

if __name__ == "__main__":
    run = json.loads(sys.argv[1])
    write_page(
        "index.html.j2",
        Path(run["results"], "reports/index.html"),
        title="Covariance regression with random forests: a reproduction",
        **describe_run(**run),
    )
