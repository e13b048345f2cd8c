//! Cores, and what Linux knows of a process.

use std::fs::{read_dir, read_to_string};
use std::time::{Duration, Instant};

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

const THIS_THREAD: Pid = Pid::from_raw(0);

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

    /// Does `work` on the server's core, which the programs and threads that it starts inherit.
    pub(crate) async fn as_server<T>(self, work: impl Future<Output = T>) -> T {
        pin_to(self.server);
        let done = work.await;
        pin_to(self.load);
        done
    }
}

pub(crate) fn pin_to(core: usize) {
    let mut only = CpuSet::new();
    only.set(core).and_then(|()| sched_setaffinity(THIS_THREAD, &only)).expect("an allowed core");
}

/// The machine, and whatever about it spoils all figures.
pub(crate) fn describe(cores: Cores) -> String {
    let processors = read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model =
        processors.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    let kernel = read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let model = model.map_or("An unknown processor", |(_, name)| name.trim());
    let mut text = format!("{model}, Linux {}.", kernel.trim());
    if cfg!(debug_assertions) {
        text += " This is not a release build.";
    }
    if cores.server == cores.load {
        text += " The servers and the load shared a core.";
    }
    text
}

/// What a process has used since it started.
pub(crate) struct Usage {
    at: Instant,
    cpu: Duration,
    /// Bytes in memory now.
    pub(crate) resident: u64,
    pub(crate) peak_resident: u64,
}

/// What a process used between two moments.
#[derive(Clone, Copy)]
pub(crate) struct Cost {
    pub(crate) wall: Duration,
    /// User and system time.
    pub(crate) cpu: Duration,
}

impl Usage {
    pub(crate) fn of(process: u32) -> Self {
        let status = read_to_string(format!("/proc/{process}/status")).expect("a live process");
        let bytes = |name| first_number(status.split_once(name).expect(name).1) << 10;
        let clock = clock_getcpuclockid(Pid::from_raw(process.cast_signed()));
        Self {
            at: Instant::now(),
            cpu: clock.and_then(|clock| clock.now()).expect("a live process").into(),
            resident: bytes("VmRSS:"),
            peak_resident: bytes("VmHWM:"),
        }
    }

    pub(crate) fn own() -> Self {
        Self::of(std::process::id())
    }

    pub(crate) fn since(&self, before: &Self) -> Cost {
        Cost { wall: self.at - before.at, cpu: self.cpu - before.cpu }
    }
}

impl Cost {
    /// Whether so little of its core was left that its work came late.
    pub(crate) fn is_full(self) -> bool {
        self.percent_of_core() > 90.0
    }

    pub(crate) fn percent_of_core(self) -> f64 {
        100.0 * self.cpu.div_duration_f64(self.wall)
    }
}

/// The CPU time of each of a process's threads whose name begins so.
pub(crate) fn thread_times(process: u32, name: &str) -> Vec<Duration> {
    let threads = read_dir(format!("/proc/{process}/task")).expect("a live process").flatten();
    let time = |thread: std::fs::DirEntry| {
        let read = |file| read_to_string(thread.path().join(file)).ok();
        read("comm").filter(|comm| comm.starts_with(name))?;
        Some(Duration::from_nanos(first_number(&read("schedstat")?)))
    };
    threads.filter_map(time).collect()
}

/// How many messages have not fitted into the UDP sockets on these ports.
pub(crate) fn drops(ports: &[u16]) -> u64 {
    let table = read_to_string("/proc/net/udp").expect("the UDP sockets");
    let dropped = |row: &str| {
        let (_, port) = row.split_whitespace().nth(1)?.split_once(':')?;
        u16::from_str_radix(port, 16).ok().filter(|port| ports.contains(port))?;
        row.split_whitespace().last().map(first_number)
    };
    table.lines().filter_map(dropped).sum()
}

fn first_number(text: &str) -> u64 {
    let number = text.split_whitespace().next().and_then(|word| word.parse().ok());
    number.unwrap_or_else(|| panic!("no number at the start of {text:?}"))
}
