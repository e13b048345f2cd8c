//! The figures of all runs, their targets, and the table of their medians.

mod plot;

use std::fmt;

use clap::ValueEnum;

use self::plot::Plot;
use crate::system::Cost;

/// What is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
#[value(rename_all = "lower")]
pub(crate) enum Subject {
    Tympan,
    MediaMtx,
    Janus,
    Ffmpeg,
}

impl Subject {
    fn name(self) -> &'static str {
        match self {
            Self::Tympan => "Tympan",
            Self::MediaMtx => "MediaMTX",
            Self::Janus => "Janus",
            Self::Ffmpeg => "FFmpeg",
        }
    }
}

/// The most that Tympan's figure should be, or the least.
#[derive(Clone, Copy)]
pub(crate) enum Target {
    None,
    /// This share of the lowest of the others.
    OfBest(f64),
    Of(Subject, f64),
    AtMost(f64),
    /// At least this many times the highest of the others.
    TimesBest(f64),
}

/// One run of one subject.
pub(crate) struct Run<'a> {
    results: &'a mut Results,
    subject: Subject,
    counts: bool,
}

impl Run<'_> {
    /// Has the run not count, if `holds`.
    pub(crate) fn doubt(mut self, holds: bool, why: &str) -> Self {
        if holds {
            eprintln!("  This run of {} does not count: {why}", self.subject.name());
            self.counts = false;
            self.results.doubts += 1;
        }
        self
    }

    /// On a full core, the load's requests come late enough to change what a server does.
    pub(crate) fn doubt_load(self, load: Cost) -> Self {
        let percent = load.percent_of_core();
        self.doubt(load.is_full(), &format!("the load took {percent:.0}% of its core"))
    }

    pub(crate) fn note(&mut self, figure: impl Into<String>, target: Target, value: f64) {
        let (name, figures) = (figure.into(), &mut self.results.figures);
        eprintln!("  {}: {name}: {}", self.subject.name(), Rounded(value));
        let index = figures.iter().position(|known| known.name == name).unwrap_or_else(|| {
            figures.push(Figure { name, target, readings: Vec::new() });
            figures.len() - 1
        });
        figures[index].readings.push(Reading { subject: self.subject, value, counts: self.counts });
    }
}

struct Reading {
    subject: Subject,
    value: f64,
    counts: bool,
}

struct Figure {
    name: String,
    target: Target,
    readings: Vec<Reading>,
}

impl Figure {
    /// Of the runs that count, or of those that do not.
    fn median(&self, subject: Subject, counts: bool) -> Option<f64> {
        let runs = self.readings.iter().filter(|it| it.subject == subject && it.counts == counts);
        let mut values: Vec<_> = runs.map(|it| it.value).collect();
        values.sort_by(f64::total_cmp);
        Some(values.get(values.len() / 2)?.midpoint(values[(values.len() - 1) / 2]))
    }

    /// The figure that Tympan's is set against, and the share of it to stay within.
    fn yardstick(&self) -> Option<(f64, f64)> {
        let others = Subject::value_variants().iter().filter(|each| **each != Subject::Tympan);
        match self.target {
            Target::OfBest(share) => {
                Some((others.filter_map(|it| self.median(*it, true)).reduce(f64::min)?, share))
            }
            Target::TimesBest(times) => {
                Some((others.filter_map(|it| self.median(*it, true)).reduce(f64::max)?, times))
            }
            Target::Of(subject, share) => Some((self.median(subject, true)?, share)),
            Target::None | Target::AtMost(_) => None,
        }
    }

    fn cell(&self, subject: Subject) -> String {
        let counted = self.median(subject, true).map(|value| Rounded(value).to_string());
        let doubted = || self.median(subject, false).map(|value| format!("({})", Rounded(value)));
        counted.or_else(doubted).unwrap_or_default()
    }

    /// The columns Ratio, Target and Met.
    fn verdict(&self) -> Option<String> {
        let ours = self.median(Subject::Tympan, true)?;
        let is_least = matches!(self.target, Target::TimesBest(_));
        let met =
            |bound| if ours == bound || (ours > bound) == is_least { "yes" } else { "**no**" };
        if let Target::AtMost(most) = self.target {
            return Some(format!(" | ≤ {most} | {}", met(most)));
        }
        let (theirs, share) = self.yardstick()?;
        let sign = if is_least { '≥' } else { '≤' };
        Some(format!("{:.2} | {sign} {share} × | {}", ours / theirs, met(share * theirs)))
    }
}

#[derive(Default)]
pub(crate) struct Results {
    figures: Vec<Figure>,
    /// How many reasons there have been for a run not to count.
    pub(crate) doubts: usize,
}

impl Results {
    pub(crate) fn run_of(&mut self, subject: Subject) -> Run<'_> {
        Run { results: self, subject, counts: true }
    }

    pub(crate) fn plot(&self) -> Plot<'_> {
        Plot(&self.figures)
    }
}

/// A Markdown table. A figure is in brackets if none of its runs counts.
impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let subjects = Subject::value_variants();
        let names: Vec<_> = subjects.iter().map(|each| each.name()).collect();
        writeln!(f, "| Figure | {} | Ratio | Target | Met |", names.join(" | "))?;
        writeln!(f, "|---|{}---|---|", "--:|".repeat(subjects.len() + 1))?;
        for figure in &self.figures {
            let cells: Vec<_> = subjects.iter().map(|each| figure.cell(*each)).collect();
            let verdict = figure.verdict().unwrap_or(" | |".into());
            writeln!(f, "| {} | {} | {verdict} |", figure.name, cells.join(" | "))?;
        }
        Ok(())
    }
}

/// The least value that this many hundredths of them do not exceed.
pub(crate) fn percentile(values: &mut [f64], rank: usize) -> Option<f64> {
    let index = (values.len() * rank).div_ceil(100).checked_sub(1)?;
    Some(*values.select_nth_unstable_by(index, f64::total_cmp).1)
}

/// To about three digits.
struct Rounded(f64);

impl fmt::Display for Rounded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let decimals = [100.0, 10.0].iter().filter(|limit| self.0.abs() < **limit).count();
        write!(f, "{:.decimals$}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_has_medians_of_the_runs_that_count() {
        use Subject::{Janus, MediaMtx, Tympan};
        let mut results = Results::default();
        let runs = [(Tympan, 9.0), (Tympan, 4.0), (Tympan, 6.0), (Tympan, 1.0), (Janus, 8.0)];
        for (subject, value) in runs.into_iter().chain([(Janus, 12.0), (MediaMtx, 1.0)]) {
            let mut run = results.run_of(subject).doubt(value == 1.0, "too good");
            run.note("CPU", Target::OfBest(0.5), value);
        }
        let row = "| CPU | 6.00 | (1.00) | 10.0 |  | 0.60 | ≤ 0.5 × | **no** |";
        assert_eq!(results.to_string().lines().last(), Some(row));
    }
}
