"""Shows bthreads in gdb, on a live process or a core file.

    (gdb) source PREFIX/share/bthread/bthread_gdb.py
    (gdb) help bthread

It finds everything through the symbol bthread_debug_layout, so the library needs no debug
information. It writes nothing to the process: to show a parked bthread it tells gdb's unwinder
that the current thread's innermost frame was called from that bthread's saved context.

It is one file so that it can be copied to wherever a core file is, and sourced there.
"""

from __future__ import annotations

import itertools
import struct
from typing import Any, Callable, Iterator, NamedTuple

import gdb
import gdb.unwinder

LAYOUT_VERSION = 2
NAME_BYTES = 32
LAST_UNSTARTED_CONTEXT = 2  # TaskMeta::kUnstartedSpecial. A context of 0 is on a worker.
NOT_WAITS = ("none", "yield", "urgent start")

GCORE_HINT = (
    "gcore cannot read stacks that have guard regions: run the program with "
    "FLAGS_bthread_use_guard_regions=false, or let the kernel write the core"
)


# ---- What the library lays out ----


class Layout(NamedTuple):
    """DebuggerLayout in src/debug/debugger_layout.cc."""

    version: int
    segments: int
    slot_end: int
    inherited_end: int
    segment_slots: int
    slot_bytes: int
    slot_index_bits: int
    live_mask: int
    version_shift: int
    life: int
    function: int
    context: int
    tag: int
    wait_reason: int
    wait_object: int
    name: int
    workers: int
    worker_next: int
    worker_current: int
    worker_thread_id: int
    reason_names: int
    reason_count: int
    cancel_target: int
    target_source: int
    source_id: int


class SavedFrame(NamedTuple):
    """What a switch leaves above a context: see asm/."""

    size: int
    offsets: dict[str, int]
    stack_pointer: str
    program_counter: str
    shared: tuple[str, ...]  # Registers that are the thread's, where the target has them.


SAVED_FRAMES = {
    "i386:x86-64": SavedFrame(
        size=64,
        offsets={"r15": 8, "r14": 16, "r13": 24, "r12": 32, "rbx": 40, "rbp": 48, "rip": 56},
        stack_pointer="rsp",
        program_counter="rip",
        shared=(),
    ),
    "aarch64": SavedFrame(
        size=176,
        offsets={"x29": 0, "x30": 8, "pc": 8, **{f"x{19 + i}": 16 + 8 * i for i in range(10)}},
        stack_pointer="sp",
        program_counter="pc",
        shared=("pauth_dmask", "pauth_cmask", "vg"),
    ),
}


# ---- Reading the process ----


def read(address: int, size: int) -> bytes:
    return bytes(gdb.selected_inferior().read_memory(address, size))


def number_in(data: bytes, offset: int, size: int = 8) -> int:
    return int.from_bytes(data[offset : offset + size], "little")


def read_number(address: int, size: int = 8) -> int:
    return number_in(read(address, size), 0, size)


def register(frame: Any, name: str) -> int:
    return int(frame.read_register(name)) % 2**64


def plain_text(name: bytes) -> str:
    """A user's name, in printable ASCII whatever it holds."""
    escapes = {ord('"'): '\\"', ord("\\"): "\\\\", ord("\n"): "\\n"}
    return "".join(
        escapes.get(byte, chr(byte) if 32 <= byte < 127 else f"\\x{byte:02x}") for byte in name
    )


class Bthread(NamedTuple):
    """What is read from the TaskMeta at `address`."""

    id: int
    address: int
    name: str
    tag: int
    function: int
    context: int
    reason: str
    object: int
    cancel_target: int


class Process:
    """The runtime's tables as they stand while the process is stopped."""

    def __init__(self) -> None:
        if gdb.selected_thread() is None:
            raise gdb.GdbError("There is no process or core file.")
        try:
            address = int(gdb.parse_and_eval("(unsigned long) &bthread_debug_layout"))
        except gdb.error as error:
            raise gdb.GdbError("libbthread is not loaded, or its symbols are stripped.") from error
        words = len(Layout._fields)
        self.layout = Layout(*struct.unpack(f"<{words}Q", read(address, 8 * words)))
        if self.layout.version not in (0, LAYOUT_VERSION):
            raise gdb.GdbError(
                f"The library has layout {self.layout.version} and this extension reads layout "
                f"{LAYOUT_VERSION}: load the one that was installed with the library."
            )
        self.first_slot = self.end_slot = 0
        self.reasons: dict[int, str] = {}
        self.thread_ids: dict[int, int] = {}  # By the address of the bthread that is running.
        if self.layout.version != 0:
            self.first_slot = read_number(self.layout.inherited_end, 4)
            self.end_slot = read_number(self.layout.slot_end, 4)
            self._read_workers()

    def _read_workers(self) -> None:
        layout = self.layout
        worker = read_number(layout.workers)
        while worker != 0:
            running = read_number(read_number(worker + layout.worker_current))
            self.thread_ids[running] = read_number(worker + layout.worker_thread_id, 4)
            worker = read_number(worker + layout.worker_next)

    def _reason(self, number: int) -> str:
        if number >= self.layout.reason_count:
            return "unknown"
        if number not in self.reasons:
            text = gdb.Value(read_number(self.layout.reason_names + 8 * number))
            self.reasons[number] = text.cast(gdb.lookup_type("char").pointer()).string()
        return self.reasons[number]

    def _address_of(self, slot: int) -> int:
        segment, index = divmod(slot, self.layout.segment_slots)
        return read_number(self.layout.segments + 8 * segment) + index * self.layout.slot_bytes

    def _parse(self, slot: int, address: int, data: bytes) -> Bthread | None:
        layout = self.layout
        life = number_in(data, layout.life)
        if not life & layout.live_mask:
            return None
        return Bthread(
            id=life >> layout.version_shift << layout.slot_index_bits | slot,
            address=address,
            name=plain_text(data[layout.name : layout.name + NAME_BYTES].partition(b"\0")[0]),
            tag=number_in(data, layout.tag, 2),
            function=number_in(data, layout.function),
            context=number_in(data, layout.context),
            reason=self._reason(data[layout.wait_reason]),
            object=number_in(data, layout.wait_object),
            cancel_target=number_in(data, layout.cancel_target),
        )

    def _in_slot(self, slot: int) -> Bthread | None:
        if not self.first_slot <= slot < self.end_slot:
            return None
        address = self._address_of(slot)
        return self._parse(slot, address, read(address, self.layout.slot_bytes))

    def bthreads(self) -> Iterator[Bthread]:
        size, per_segment = self.layout.slot_bytes, self.layout.segment_slots
        first = self.first_slot
        while first < self.end_slot:
            count = min(per_segment - first % per_segment, self.end_slot - first)
            address = self._address_of(first)
            data = read(address, count * size)
            for i in range(count):
                found = self._parse(first + i, address + i * size, data[i * size : (i + 1) * size])
                if found is not None:
                    yield found
            first += count

    def find(self, expression: str) -> Bthread:
        try:
            wanted = int(gdb.parse_and_eval(expression))
        except gdb.error as error:
            raise gdb.GdbError(str(error)) from error
        found = self._in_slot(wanted % (1 << self.layout.slot_index_bits))
        if found is None or found.id != wanted:
            raise gdb.GdbError(f"There is no live bthread {wanted}.")
        return found

    def _at_address(self, address: int) -> Bthread | None:
        for first in range(0, self.end_slot, self.layout.segment_slots):
            index = (address - self._address_of(first)) // self.layout.slot_bytes
            if 0 <= index < self.layout.segment_slots:
                return self._in_slot(first + index)
        return None

    def thread_of(self, bthread: Bthread) -> gdb.InferiorThread | None:
        thread_id = self.thread_ids.get(bthread.address)
        if thread_id is None:
            return None
        return next((t for t in gdb.selected_inferior().threads() if thread_id in t.ptid[1:]), None)

    def _wait(self, bthread: Bthread) -> str:
        if bthread.reason == "join":
            target = self._at_address(bthread.object)
            return "join" if target is None else f"join of bthread {target.id}"
        if bthread.reason in ("descriptor", "members of scope"):
            return f"{bthread.reason} {bthread.object}"
        if bthread.object == 0 or bthread.reason == "free stack":
            return bthread.reason
        return f"{bthread.reason} {bthread.object:#x}"

    def _state(self, bthread: Bthread) -> str:
        waits = bthread.reason not in NOT_WAITS
        if bthread.context == 0:
            thread = self.thread_of(bthread)
            if thread is None:
                return "being switched"
            where = f"on thread {thread.num}"
            return f"waiting {where} for {self._wait(bthread)}" if waits else f"running {where}"
        if waits:
            return f"waiting for {self._wait(bthread)}"
        if bthread.context <= LAST_UNSTARTED_CONTEXT:
            return "runnable, not started"
        return f"runnable after {bthread.reason}"

    def _membership(self, bthread: Bthread) -> str:
        if bthread.cancel_target == 0:
            return ""
        source = read_number(bthread.cancel_target + self.layout.target_source)
        return f"; in scope {read_number(source + self.layout.source_id)}"

    def describe(self, bthread: Bthread) -> str:
        pointer = gdb.Value(bthread.function).cast(gdb.lookup_type("void").pointer())
        function = str(pointer).partition(" ")[2] or str(pointer)
        return (
            f'bthread {bthread.id} "{bthread.name}" tag {bthread.tag} {function}: '
            f"{self._state(bthread)}{self._membership(bthread)}"
        )


# ---- Showing a parked bthread's frames ----


class FrameId(NamedTuple):
    sp: gdb.Value
    pc: gdb.Value


class Graft(gdb.unwinder.Unwinder):
    """Puts a parked bthread's frames behind the innermost frame of a thread, the host.

    It is also the frame filter that keeps the host's frame out of backtraces.
    """

    def __init__(self) -> None:
        super().__init__("bthread")
        self.priority = 100
        self.bthread: Bthread | None = None
        self._host = (0, 0)
        self._host_thread: gdb.InferiorThread | None = None
        self._registers: dict[str, gdb.Value] = {}
        self._frame_id: FrameId | None = None
        self._undo: list[str] = []

    def attach(self, bthread: Bthread) -> None:
        self.detach()
        host = gdb.newest_frame()
        architecture = host.architecture().name().removesuffix(":intel")
        if architecture not in SAVED_FRAMES:
            raise gdb.GdbError(f"libbthread does not run on {architecture}.")
        saved = SAVED_FRAMES[architecture]
        try:
            data = read(bthread.context, saved.size)
        except gdb.MemoryError:
            data = bytes(saved.size)
        values = {name: number_in(data, offset) for name, offset in saved.offsets.items()}
        if values[saved.program_counter] == 0:
            raise gdb.GdbError(f"The stack of bthread {bthread.id} is missing. {GCORE_HINT}.")
        values[saved.stack_pointer] = bthread.context + saved.size

        def as_register(name: str, value: int) -> gdb.Value:
            return gdb.Value(value.to_bytes(8, "little"), host.read_register(name).type)

        self._registers = {name: as_register(name, value) for name, value in values.items()}
        for name in saved.shared:
            try:
                self._registers[name] = as_register(name, register(host, name))
            except (ValueError, gdb.error):  # Unknown, or not in this core file.
                continue
        # gdb stops at a caller that lies below its callee, so the host's frame claims to lie here.
        self._frame_id = FrameId(
            as_register(saved.stack_pointer, bthread.context),
            as_register(saved.program_counter, register(host, "pc")),
        )
        self._host = (register(host, "sp"), register(host, "pc"))
        self._host_thread = gdb.selected_thread()
        for limit in ("past-main", "past-entry"):  # The host may be stopped in main().
            if not gdb.parameter(f"backtrace {limit}"):
                gdb.execute(f"set backtrace {limit} on")
                self._undo.append(f"set backtrace {limit} off")
        self.bthread = bthread
        gdb.frame_filters[self.name] = self
        gdb.invalidate_cached_frames()

    def detach(self, _event: object = None) -> None:
        if self.bthread is None:
            return
        self.bthread = None
        del gdb.frame_filters[self.name]
        while self._undo:
            gdb.execute(self._undo.pop())
        gdb.invalidate_cached_frames()

    def shown(self) -> Bthread | None:
        """The bthread whose frames the selected thread has, if any."""
        return self.bthread if gdb.selected_thread() == self._host_thread else None

    def is_host(self, frame: Any) -> bool:
        return (register(frame, "sp"), register(frame, "pc")) == self._host

    def __call__(self, pending_frame: Any) -> Any:
        if self.bthread is None or not self.is_host(pending_frame):
            return None
        caller = pending_frame.create_unwind_info(self._frame_id)
        for name, value in self._registers.items():
            caller.add_saved_register(name, value)
        return caller

    def filter(self, frames: Iterator[Any]) -> Iterator[Any]:
        return itertools.dropwhile(lambda frame: self.is_host(frame.inferior_frame()), frames)


GRAFT = Graft()


def frames() -> Iterator[gdb.Frame]:
    frame: gdb.Frame | None = gdb.newest_frame()
    while frame is not None:
        yield frame
        frame = frame.older()


def enter(process: Process, bthread: Bthread) -> None:
    """Makes the bthread's frames those that gdb shows."""
    GRAFT.detach()
    if bthread.context > LAST_UNSTARTED_CONTEXT:
        GRAFT.attach(bthread)
        return
    thread = process.thread_of(bthread)
    if thread is None:
        why = "is being switched" if bthread.context == 0 else "has not started"
        raise gdb.GdbError(f"Bthread {bthread.id} has no frames to show: it {why}.")
    thread.switch()


def is_programs_own(frame: gdb.Frame) -> bool:
    return not (
        GRAFT.is_host(frame)
        or (frame.name() or "").startswith(("bthread_", "bthread::internal::"))
        or "libbthread" in (gdb.solib_name(frame.pc()) or "")
    )


# ---- The commands, whose docstrings are their help ----


def list_bthreads(text: str) -> None:
    """List the live bthreads: id, name, tag, function and state.
    Usage: bthread list [TEXT]
    With TEXT, list those whose line contains it. A * marks the selected one."""
    process = Process()
    shown = GRAFT.shown()
    lines = [
        f"{'*' if shown is not None and bthread.id == shown.id else ' '} {line}\n"
        for bthread in process.bthreads()
        if text in (line := process.describe(bthread))
    ]
    gdb.write("".join(lines) or "No bthreads.\n")


def backtrace_bthreads(arguments: str) -> None:
    """Print the stack of one bthread or of all.
    Usage: bthread backtrace [ID | all] [OPTIONS]
    OPTIONS are those of backtrace, such as "full". What is selected stays so."""
    which, _, options = arguments.partition(" ")
    process = Process()
    chosen = list(process.bthreads()) if which in ("", "all") else [process.find(which)]
    thread, shown, level = gdb.selected_thread(), GRAFT.shown(), gdb.selected_frame().level()
    try:
        for bthread in chosen:
            gdb.write(f"\n{process.describe(bthread)}\n")
            try:
                enter(process, bthread)
                gdb.execute(f"backtrace {options}")
            except gdb.GdbError as error:
                gdb.write(f"{error}\n")
    finally:
        GRAFT.detach()
        thread.switch()
        if shown is not None:
            GRAFT.attach(shown)
        next(itertools.islice(frames(), level, None)).select()


def select_bthread(argument: str) -> None:
    """Select a bthread, for backtrace, frame, up, down, info locals and print.
    Usage: bthread select ID | none
    Resuming the process ends the selection. Use "none" before step, next or finish."""
    if not argument:
        raise gdb.GdbError("Usage: bthread select ID | none")
    if argument == "none":
        GRAFT.detach()
        return
    process = Process()
    bthread = process.find(argument)
    enter(process, bthread)
    gdb.write(f"{process.describe(bthread)}\n")
    if GRAFT.bthread is not None:
        next(filter(is_programs_own, frames()), gdb.newest_frame()).select()
    gdb.execute("frame")


class BthreadPrefix(gdb.Command):
    """Inspect libbthread's bthreads."""

    def __init__(self) -> None:
        super().__init__("bthread", gdb.COMMAND_STACK, prefix=True)

    def invoke(self, argument: str, from_tty: bool) -> None:
        if argument:
            raise gdb.GdbError(f'There is no command "bthread {argument}". Try "help bthread".')
        gdb.execute("help bthread")


class Command(gdb.Command):
    def __init__(self, name: str, action: Callable[[str], None]) -> None:
        self.__doc__ = "\n".join(line.strip() for line in (action.__doc__ or "").splitlines())
        self._action = action
        super().__init__(name, gdb.COMMAND_STACK, gdb.COMPLETE_EXPRESSION)

    def invoke(self, argument: str, from_tty: bool) -> None:
        self.dont_repeat()
        self._action(argument.strip())


BthreadPrefix()
Command("bthread list", list_bthreads)
Command("info bthreads", list_bthreads)
Command("bthread backtrace", backtrace_bthreads)
Command("bthread bt", backtrace_bthreads)
Command("bthread select", select_bthread)
gdb.unwinder.register_unwinder(None, GRAFT, replace=True)
gdb.events.cont.connect(GRAFT.detach)
gdb.events.exited.connect(GRAFT.detach)
gdb.events.clear_objfiles.connect(GRAFT.detach)
