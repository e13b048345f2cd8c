//! The server's memory, threads and descriptors over time.

use std::fmt;
use std::time::Duration;

use tympan_integration::Server;

const SAMPLES: usize = 100;
/// A name, its metric, its unit, and by how much it may differ between two stretches under churn.
const FIGURES: [(&str, &str, f64, f64); 3] = [
    ("Memory, MiB", "process_resident_memory_bytes", (1 << 20) as f64, 0.1),
    ("Threads", "process_threads", 1.0, 0.2),
    ("Descriptors", "process_open_fds", 1.0, 0.2),
];

/// The median of each figure in each fifth of the run.
pub(crate) struct Trend([[f64; 5]; 3]);

impl Trend {
    pub(crate) async fn follow(server: &Server, span: Duration) -> Self {
        let (mut samples, mut ticks) =
            ([const { Vec::new() }; 3], tokio::time::interval(span / SAMPLES as u32));
        for _ in 0..SAMPLES {
            ticks.tick().await;
            for (samples, (_, metric, unit, _)) in samples.iter_mut().zip(FIGURES) {
                samples.push(server.metric(metric).await / unit);
            }
        }
        Self(samples.map(|mut samples| {
            std::array::from_fn(|fifth| {
                let stretch = &mut samples[fifth * SAMPLES / 5..][..SAMPLES / 5];
                stretch.sort_by(f64::total_cmp);
                stretch[stretch.len() / 2]
            })
        }))
    }

    /// The first fifth is left for caches to fill, and for the first vanished peers to time out.
    pub(crate) fn is_flat(&self) -> bool {
        self.0
            .iter()
            .zip(FIGURES)
            .all(|([_, early, .., last], (.., slack))| *last <= early * (1.0 + slack))
    }
}

impl fmt::Display for Trend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "| Median in each fifth | 1 | 2 | 3 | 4 | 5 |\n|---|--:|--:|--:|--:|--:|")?;
        self.0.iter().zip(FIGURES).try_for_each(|(fifths, (name, ..))| {
            writeln!(f, "| {name} | {} |", fifths.map(|median| format!("{median:.0}")).join(" | "))
        })
    }
}
