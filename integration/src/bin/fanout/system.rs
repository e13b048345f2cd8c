//! Cores, and what Linux knows of a process.

use std::fs::read_to_string;
use std::time::{Duration, Instant};

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

const THIS_THREAD: Pid = Pid::from_raw(0);
/// The unit of CPU time in `/proc`, whatever the kernel's own tick.
const TICK: Duration = Duration::from_millis(10);

#[derive(Clone, Copy)]
pub(crate) struct Cores {
    pub(crate) server: usize,
    pub(crate) load: usize,
}

impl Cores {
    /// The first and last that we may use, which are one and the same if there is no other.
    pub(crate) fn choose() -> Self {
        let allowed = sched_getaffinity(THIS_THREAD).expect("our cores");
        let mut cores = (0..CpuSet::count()).filter(|core| allowed.is_set(*core) == Ok(true));
        let server = cores.next().expect("a core");
        Self { server, load: cores.next_back().unwrap_or(server) }
    }
}

pub(crate) fn pin_to(core: usize) {
    let mut only = CpuSet::new();
    only.set(core).and_then(|()| sched_setaffinity(THIS_THREAD, &only)).expect("an allowed core");
}

/// What a process has used since it started.
pub(crate) struct Usage {
    at: Instant,
    user: Duration,
    system: Duration,
    drops: u64,
    /// Bytes in memory now.
    pub(crate) resident: u64,
    peak_resident: u64,
}

/// What a process used between two moments, and its memory at the second.
pub(crate) struct Cost {
    pub(crate) wall: Duration,
    pub(crate) user: Duration,
    pub(crate) system: Duration,
    /// Messages that did not fit into its sockets' receive buffers.
    pub(crate) drops: u64,
    pub(crate) resident: u64,
    pub(crate) peak_resident: u64,
}

impl Usage {
    /// Looks at a process that has UDP sockets on these ports.
    pub(crate) fn of(process: u32, ports: &[u16]) -> Self {
        let read =
            |name| read_to_string(format!("/proc/{process}/{name}")).expect("a live process");
        let (stat, status) = (read("stat"), read("status"));
        // proc(5) counts from 1, and field 2 is a name in brackets that may hold anything.
        let (_, from_third) = stat.rsplit_once(')').expect("a process name");
        let time = |field: usize| TICK * word(from_third, field - 3) as u32;
        let bytes = |name| word(status.split_once(name).expect(name).1, 0) << 10;
        Self {
            at: Instant::now(),
            user: time(14),
            system: time(15),
            drops: drops(ports),
            resident: bytes("VmRSS:"),
            peak_resident: bytes("VmHWM:"),
        }
    }

    pub(crate) fn since(&self, before: &Self) -> Cost {
        Cost {
            wall: self.at - before.at,
            user: self.user - before.user,
            system: self.system - before.system,
            drops: self.drops.saturating_sub(before.drops),
            resident: self.resident,
            peak_resident: self.peak_resident,
        }
    }
}

impl Cost {
    pub(crate) fn share_of_core(&self) -> f64 {
        (self.user + self.system).div_duration_f64(self.wall)
    }
}

fn drops(ports: &[u16]) -> u64 {
    let tables = ["udp", "udp6"].map(|name| read_to_string(format!("/proc/net/{name}")));
    let is_ours = |row: &&str| {
        let local = row.split_whitespace().nth(1).and_then(|address| address.split_once(':'));
        local.is_some_and(|(_, port)| {
            u16::from_str_radix(port, 16).is_ok_and(|port| ports.contains(&port))
        })
    };
    tables
        .iter()
        .flatten()
        .flat_map(|table| table.lines())
        .filter(is_ours)
        .map(|row| word(row, 12))
        .sum()
}

fn word(text: &str, index: usize) -> u64 {
    let number = text.split_whitespace().nth(index).and_then(|word| word.parse().ok());
    number.unwrap_or_else(|| panic!("no number as word {index} of {text:?}"))
}
