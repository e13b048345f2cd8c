//! Runs Tympan and its peers in turn under the same load, and writes a table and a plot.
//! `docs/performance.md` explains the method and the figures.

mod load;
mod results;
mod servers;
mod system;
mod works;

use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum};

use crate::results::{Results, Subject};
use crate::system::Cores;
use crate::works::Work;

/// As in the server, since the mixer is measured in this process.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Measures Tympan beside MediaMTX, Janus and FFmpeg.
#[derive(Parser)]
struct Options {
    /// What to measure [default: everything]
    #[arg(value_enum)]
    works: Vec<Work>,
    /// Leave the other peers out of comparisons
    #[arg(long, value_enum, value_delimiter = ',')]
    only: Vec<Subject>,
    /// How often to measure each figure
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// The length of each measurement
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..))]
    seconds: u64,
    /// The seconds before it, from when the last viewer has a picture
    #[arg(long, default_value_t = 5)]
    warm_up: u64,
    /// Divide the numbers of viewers and rooms, and the lengths of clips, by this
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    shrink: u32,
    /// The folder for results.md and results.svg
    #[arg(long, default_value = "target/bench")]
    out: PathBuf,
}

/// The settings that all works share, and what they have measured so far.
struct Bench {
    options: Options,
    cores: Cores,
    results: Results,
}

impl Bench {
    fn span(&self) -> Duration {
        Duration::from_secs(self.options.seconds)
    }

    fn warm_up(&self) -> Duration {
        Duration::from_secs(self.options.warm_up)
    }

    fn shrunk(&self, full: usize) -> usize {
        full.div_ceil(self.options.shrink as usize)
    }

    /// Those of `subjects` that are not left out.
    fn chosen(&self, subjects: &[Subject]) -> Vec<Subject> {
        let only = &self.options.only;
        subjects.iter().copied().filter(|each| only.is_empty() || only.contains(each)).collect()
    }
}

fn main() {
    let options = Options::parse();
    if options.works.is_empty() || options.works.iter().any(|it| matches!(it, Work::Captions)) {
        works::speech::fetch_model();
    }
    tympan_integration::enter_namespace();
    let cores = Cores::choose();
    system::pin_to(cores.load);
    measure(Bench { options, cores, results: Results::default() });
}

#[tokio::main(flavor = "current_thread")]
async fn measure(mut bench: Bench) {
    let Options { works, runs, out, .. } = &bench.options;
    let works = if works.is_empty() { Work::value_variants().to_vec() } else { works.clone() };
    let (runs, out) = (*runs, out.clone());
    // A work is repeated for each of its runs that does not count, for up to twice the runs.
    let mut counted = vec![0; works.len()];
    for _ in 1..2 * runs {
        for (work, counted) in works.iter().zip(&mut counted).filter(|(_, it)| **it < runs) {
            eprintln!("Run {} of {runs}: {work:?}", *counted + 1);
            let doubts = bench.results.doubts;
            work.measure(&mut bench).await;
            *counted += u32::from(bench.results.doubts == doubts);
        }
    }

    let table = format!("{}\n{}", bench.results, system::describe(bench.cores));
    println!("{table}");
    std::fs::create_dir_all(&out)
        .and_then(|()| std::fs::write(out.join("results.md"), table + "\n"))
        .and_then(|()| std::fs::write(out.join("results.svg"), bench.results.plot().to_string()))
        .unwrap_or_else(|error| panic!("cannot write to {}: {error}", out.display()));
}
