//! The figures of a run.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use crate::publisher::{Pacing, Publisher};
use crate::system::{Cores, Cost};
use crate::viewer::Viewer;

/// Past this share of its core, the load's feedback comes late enough to change what a server does.
const OVERLOADED: f64 = 0.9;

/// What became of a run of frames.
pub(crate) struct Delivery {
    /// Frames times viewers.
    expected: usize,
    /// Of each whole frame at each viewer, in rising order.
    delays: Vec<Duration>,
    /// In whole frames: neither padding nor a second copy counts.
    packets: u64,
    viewers_with_all: usize,
}

impl Delivery {
    /// Leaves out frames that took longer than `limit`.
    pub(crate) fn count(
        publisher: &Publisher,
        viewers: &[Viewer],
        frames: Range<usize>,
        limit: Duration,
    ) -> Self {
        let (mut delays, mut packets, mut viewers_with_all) = (Vec::new(), 0, 0);
        for viewer in viewers {
            let before = delays.len();
            for number in frames.clone() {
                let Some(frame) = viewer.frame(number) else { continue };
                let delay = frame.at - publisher.sent_at(number);
                if delay <= limit {
                    delays.push(delay);
                    packets += frame.packets;
                }
            }
            viewers_with_all += usize::from(delays.len() - before == frames.len());
        }
        delays.sort_unstable();
        Self { expected: frames.len() * viewers.len(), delays, packets, viewers_with_all }
    }
}

pub(crate) struct Report {
    pub(crate) viewers: u32,
    pub(crate) pacing: Pacing,
    pub(crate) cores: Cores,
    pub(crate) delivery: Delivery,
    pub(crate) server: Cost,
    pub(crate) load: Cost,
    pub(crate) resident_without_viewers: u64,
    pub(crate) first_pictures: Vec<Duration>,
}

impl Report {
    fn rows(&self) -> [(&str, String); 9] {
        let Self { viewers, delivery, server, load, .. } = self;
        let Delivery { expected, delays, packets, viewers_with_all } = delivery;
        let frames = delays.len();
        let per_packet = |time: Duration| time.as_secs_f64() * 1e6 / *packets as f64;
        let per_viewer =
            server.resident.saturating_sub(self.resident_without_viewers) / u64::from(*viewers);
        let mut first_pictures = self.first_pictures.clone();
        first_pictures.sort_unstable();

        let delivered = format!(
            "{frames} of {expected} ({:.3}%); every frame to {viewers_with_all} of {viewers} viewers",
            100.0 * frames as f64 / *expected as f64
        );
        let rate = *packets as f64 / server.wall.as_secs_f64();
        let cpu = format!(
            "{:.2} µs ({:.2} user, {:.2} system)",
            per_packet(server.user + server.system),
            per_packet(server.user),
            per_packet(server.system)
        );
        let memory = format!(
            "{:.1} MiB at its peak; {} KiB a viewer",
            server.peak_resident as f64 / f64::from(1 << 20),
            per_viewer >> 10
        );
        let [median, tail, worst] = [50, 99, 100].map(|rank| percentile(delays, rank));
        let [usual, slowest] = [50, 100].map(|rank| percentile(&first_pictures, rank));
        [
            ("Frames delivered", delivered),
            ("Packets delivered", format!("{packets}, or {rate:.0} a second")),
            ("Server CPU per packet", cpu),
            ("Server memory", memory),
            (
                "Delay of a frame's end",
                format!("median {median}, 99th percentile {tail}, worst {worst}"),
            ),
            ("Late first picture", format!("median {usual}, worst {slowest}")),
            ("Server", strain(server, self.cores.server)),
            ("Load", strain(load, self.cores.load)),
            ("Valid", self.doubt().map_or("yes".into(), |doubt| format!("no: {doubt}"))),
        ]
    }

    /// Why the figures may say more about the set-up than about the server.
    fn doubt(&self) -> Option<&str> {
        [
            (cfg!(debug_assertions), "this is not a release build"),
            (self.cores.server == self.cores.load, "the server and the load share a core"),
            (self.load.drops > 0, "the load dropped packets"),
            (self.load.share_of_core() > OVERLOADED, "the load filled its core"),
        ]
        .into_iter()
        .find_map(|(holds, doubt)| holds.then_some(doubt))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (viewers, seconds) = (self.viewers, self.server.wall.as_secs());
        let pacing = match self.pacing {
            Pacing::AtOnce => "at once",
            Pacing::Spread => "spread out",
        };
        writeln!(
            f,
            "One 2.5 Mbit/s stream to {viewers} viewers for {seconds} s, frames sent {pacing}"
        )?;
        self.rows().iter().try_for_each(|(name, value)| writeln!(f, "  {name:24}{value}"))
    }
}

fn strain(cost: &Cost, core: usize) -> String {
    format!("{:.0}% of core {core}; {} socket drops", 100.0 * cost.share_of_core(), cost.drops)
}

fn percentile(sorted: &[Duration], rank: usize) -> String {
    let value = (sorted.len() * rank).div_ceil(100).checked_sub(1).map(|index| sorted[index]);
    value.map_or("unknown".into(), |value| format!("{:.1} ms", value.as_secs_f64() * 1e3))
}
