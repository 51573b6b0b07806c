"""Start the service, stream a study of RTS-GMLC from it, and stop it."""

import subprocess
import sys
from importlib.resources import files

GRIDRISK = [sys.executable, "-m", "gridrisk_client"]
STUDY = ["--thermal-and-renewables", "--method", "sequential", "--cov", "0.05", "--seed", "1"]


def main() -> int:
    case = str(files("dispatches_data.packages.rts_gmlc"))
    serve = [*GRIDRISK, "serve", "--listen", "127.0.0.1:0", "--log-format", "text"]
    with subprocess.Popen(serve, stderr=subprocess.PIPE, text=True) as server:
        try:
            for line in server.stderr or ():
                print(f"server: {line}", end="", flush=True)
                if line.startswith("Listening on"):
                    address = line.split()[2]
                elif line.startswith("Ready"):
                    print(
                        f"\n$ gridrisk adequacy RTS-GMLC {' '.join(STUDY)} --server {address}",
                        flush=True,
                    )
                    return subprocess.call([*GRIDRISK, "adequacy", case, *STUDY, "--server", address])
            return 1
        finally:
            server.terminate()


if __name__ == "__main__":
    sys.exit(main())
