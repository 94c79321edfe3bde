"""Builds the programs of libbthread and its peers, and finds out each peer's version."""
import subprocess
import sys
from pathlib import Path
from typing import Callable, NamedTuple

from report import OURS

SOURCES = Path(__file__).resolve().parent / "peers"


class Programs(NamedTuple):
    name: str  # With its version, as the table shows it.
    workloads: Path
    http_server: Path | None = None


def output_of(*command: str | Path) -> str:
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE).stdout.strip()


def build_ours(build: Path) -> Programs:
    return Programs(OURS, build / "bench" / "compare_bthread", build / "examples" / "http_hello")


def build_go(build: Path) -> Programs:
    programs = {name: build / "bench" / f"go_{name}" for name in ("workloads", "http_hello")}
    for name, program in programs.items():
        output_of("go", "build", "-o", program, *sorted((SOURCES / name).glob("*.go")))
    version = output_of("go", "env", "GOVERSION").split()[0].removeprefix("go")
    return Programs(f"Go {version}", programs["workloads"], programs["http_hello"])


def build_tokio(build: Path) -> Programs:
    manifest, target = f"--manifest-path={SOURCES}/tokio/Cargo.toml", build / "bench" / "tokio"
    output_of("cargo", "build", "--release", manifest, f"--target-dir={target}")
    version = output_of("cargo", "pkgid", manifest, "tokio").rpartition("@")[2]
    return Programs(f"Tokio {version}", target / "release" / "workloads",
                    target / "release" / "http_hello")


def build_with_cmake(name: str, target: str, build: Path) -> Programs:
    output_of("cmake", "--build", build, "--target", target)
    program = build / "bench" / target
    return Programs(f"{name} {output_of(program, '--version')}", program)


class Peer(NamedTuple):
    build: Callable[[Path], Programs]
    needs: str


PEERS = {
    "go": Peer(build_go, "Go"),
    "tokio": Peer(build_tokio, "cargo 1.84 or later, and crates.io"),
    "tbb": Peer(lambda build: build_with_cmake("oneTBB", "compare_tbb", build), "libtbb-dev"),
    "boost": Peer(lambda build: build_with_cmake("Boost.Fiber", "compare_boost", build),
                  "libboost-fiber-dev"),
}


def build_peers(keys: list[str], build: Path) -> list[Programs]:
    """Those of the peers that can be built here. It says why it leaves any out."""
    built = []
    for key in keys:
        print(f"building {key}", file=sys.stderr)
        try:
            built.append(PEERS[key].build(build))
            continue
        except OSError as error:
            reason = str(error)
        except subprocess.CalledProcessError as error:
            reason = (error.stdout + error.stderr).strip()
        print(f"skipping {key}, which needs {PEERS[key].needs}: {reason}", file=sys.stderr)
    return built
